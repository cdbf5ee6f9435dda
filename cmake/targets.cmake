# Gives a target of ours its warnings and the repository as its include root.
function(faltung_configure target)
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR})
  target_compile_options(${target} PRIVATE
    -Wall -Wextra -Wpedantic -Wshadow -Wno-missing-field-initializers
    $<$<BOOL:${FALTUNG_WERROR}>:-Werror>)
endfunction()

# faltung_library(NAME SOURCES file... [LIBRARIES library...])
function(faltung_library name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_library(${name} STATIC ${arg_SOURCES})
  target_link_libraries(${name} PUBLIC ${arg_LIBRARIES})
  faltung_configure(${name})
endfunction()

# faltung_program(NAME SOURCES file... [LIBRARIES library...])
function(faltung_program name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE ${arg_LIBRARIES})
  target_compile_definitions(${name} PRIVATE FALTUNG_VERSION="${PROJECT_VERSION}")
  faltung_configure(${name})
endfunction()
