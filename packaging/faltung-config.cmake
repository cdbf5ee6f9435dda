# find_package(faltung) gives the target faltung::client.

include(CMakeFindDependencyMacro)
find_dependency(Threads)
find_dependency(absl CONFIG)
include(${CMAKE_CURRENT_LIST_DIR}/find_grpc.cmake)

include(${CMAKE_CURRENT_LIST_DIR}/faltung-targets.cmake)
