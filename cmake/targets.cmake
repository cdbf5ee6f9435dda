# The functions that make Faltung's targets. Each source folder is one target.

# faltung_target(NAME SOURCES file... [LIBRARIES library...]) sets up a target that exists already.
function(faltung_target name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES")
  # Folders are added from the lowest up, so a target that does not exist yet is a higher one.
  foreach(library IN LISTS arg_LIBRARIES)
    if(library MATCHES "^faltung_" AND NOT TARGET ${library})
      message(FATAL_ERROR "${name} must not use ${library}; see the layers in docs/architecture.md")
    endif()
  endforeach()
  target_sources(${name} PRIVATE ${arg_SOURCES})
  target_link_libraries(${name} PUBLIC ${arg_LIBRARIES})
  target_compile_options(${name} PRIVATE
    -Wall -Wextra -Wpedantic -Wshadow -Wno-missing-field-initializers
    $<$<BOOL:${FALTUNG_WERROR}>:-Werror>)
  if(CMAKE_UNITY_BUILD)
    # GCC takes the joined sources for headers, and would warn about their local types.
    target_compile_options(${name} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
  endif()

  # Includes are written from the repository's root, but that root is on no include path. Each
  # folder has a root of its own in the build tree, which holds only a link to that folder. So a
  # target finds the headers of its own folder and of those that it links, and no others.
  file(RELATIVE_PATH folder ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
  string(REPLACE / - root_name ${folder})
  set(root ${PROJECT_BINARY_DIR}/include/${root_name})
  cmake_path(GET folder PARENT_PATH parent)
  file(MAKE_DIRECTORY ${root}/${parent})
  if(NOT IS_SYMLINK ${root}/${folder})
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${root}/${folder} SYMBOLIC)
  endif()
  target_include_directories(${name} PUBLIC $<BUILD_INTERFACE:${root}>)
endfunction()

# faltung_library(NAME SOURCES file... [LIBRARIES library...])
function(faltung_library name)
  add_library(${name} STATIC)
  faltung_target(${name} ${ARGN})
endfunction()

# faltung_program(NAME SOURCES file... [LIBRARIES library...])
function(faltung_program name)
  add_executable(${name})
  faltung_target(${name} ${ARGN})
endfunction()

# faltung_optimize_less(TARGET [file...]): compiles these files, or else the whole target, with -Og
# in a Release build, which saves up to half of the compiler's time. It is for code that has no loop
# over samples. A file that is named here also stays out of its target's unity build.
function(faltung_optimize_less target)
  if(ARGN)
    set_property(SOURCE ${ARGN} APPEND PROPERTY COMPILE_OPTIONS $<$<CONFIG:Release>:-Og>)
  else()
    target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-Og>)
  endif()
endfunction()
