# A folder may use only those that come before it here.
add_subdirectory(lib)
if(NOT FALTUNG_BUILD_PROGRAMS)
  return()
endif()

find_package(nlohmann_json CONFIG REQUIRED)
add_subdirectory(common)
add_subdirectory(audio)
add_subdirectory(filters)
add_subdirectory(plot)
add_subdirectory(load)
add_subdirectory(cli)
add_subdirectory(web)

# Only the four programs belong into bin/.
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
faltung_program(faltung-demo-sounds
  SOURCES ${PROJECT_SOURCE_DIR}/scripts/demo_sounds.cc
  LIBRARIES faltung_audio)

if(FALTUNG_BUILD_TESTS)
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/examples/cpp)
  add_subdirectory(examples/cpp)
endif()
