# Finds Protobuf and gRPC, and defines faltung::grpc, which links both. The installed package uses
# this file too.

# The PATH is not searched, so that an active conda environment does not change the build.
find_package(Protobuf CONFIG QUIET NO_SYSTEM_ENVIRONMENT_PATH)
if(Protobuf_FOUND)
  # Current versions depend on Abseil in ways that only their own CMake packages get right.
  find_package(gRPC CONFIG REQUIRED)
  set(faltung_grpc_target gRPC::grpc++)
else()
  # Debian 12's Protobuf has no CMake package, and its gRPC's needs the plugins for every language.
  find_package(Protobuf MODULE REQUIRED)
  find_package(PkgConfig REQUIRED)
  pkg_check_modules(faltung_grpc REQUIRED QUIET IMPORTED_TARGET GLOBAL grpc++)
  set(faltung_grpc_target PkgConfig::faltung_grpc)
endif()

if(NOT TARGET faltung::grpc)
  add_library(faltung::grpc INTERFACE IMPORTED GLOBAL)
  target_link_libraries(faltung::grpc INTERFACE protobuf::libprotobuf ${faltung_grpc_target})
endif()
