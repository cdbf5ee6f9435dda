# Only version.cc includes the stamp, and only the programs link this library. So a new commit
# recompiles one small file.
set(stamp ${CMAKE_CURRENT_BINARY_DIR}/stamp.h)
add_custom_target(faltung_stamp
  COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DVERSION=${PROJECT_VERSION}
          -DOUTPUT=${stamp} -P ${CMAKE_CURRENT_SOURCE_DIR}/stamp.cmake
  BYPRODUCTS ${stamp} COMMENT "Looking up the commit" VERBATIM)
add_dependencies(faltung_generated faltung_stamp)

faltung_library(faltung_version SOURCES version.cc ${stamp})
target_include_directories(faltung_version PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
add_dependencies(faltung_version faltung_stamp)
