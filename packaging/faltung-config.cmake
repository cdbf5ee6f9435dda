# find_package(faltung) gives the target faltung::client.

include(CMakeFindDependencyMacro)
find_dependency(Threads)
find_dependency(absl CONFIG)
find_dependency(Protobuf)
find_dependency(PkgConfig)
pkg_check_modules(faltung_grpc REQUIRED QUIET IMPORTED_TARGET grpc++)

include(${CMAKE_CURRENT_LIST_DIR}/faltung-targets.cmake)
