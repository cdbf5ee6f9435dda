# Links Debian's gRPC, Protobuf and Abseil statically. As shared libraries they are fifty files, and
# loading them is a third of the time that `faltung convolve` takes for a short file. This changes
# only imported targets, so a project that uses the installed library still makes its own choice.

find_library(GRPC_ARCHIVE libgrpc++.a)
if(NOT faltung_grpc_VERSION MATCHES "^1\\.51\\." OR NOT GRPC_ARCHIVE
   OR NOT CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  return()
endif()
cmake_path(GET GRPC_ARCHIVE PARENT_PATH folder)

get_directory_property(targets DIRECTORY ${PROJECT_SOURCE_DIR} IMPORTED_TARGETS)
list(FILTER targets INCLUDE REGEX "^absl::")
foreach(target IN LISTS targets)
  string(REPLACE absl:: ${folder}/libabsl_ stem ${target})
  set_property(TARGET ${target} PROPERTY IMPORTED_LOCATION_NONE ${stem}.a)
endforeach()

file(GLOB abseil ${folder}/libabsl_*.a)
set(archives grpc++ grpc gpr upb address_sorting protobuf)
list(TRANSFORM archives REPLACE ".+" "${folder}/lib\\0.a")
string(JOIN , group ${archives} ${abseil})
# These leave the loader less to read and to relocate.
set_property(TARGET faltung::grpc PROPERTY INTERFACE_LINK_OPTIONS
             "LINKER:--gc-sections,-z,pack-relative-relocs")
set_property(TARGET faltung::grpc PROPERTY INTERFACE_LINK_LIBRARIES
             "$<LINK_GROUP:RESCAN,${group}>" re2 cares ssl crypto z atomic)
