# cpp-httplib itself has only a CMake package, and Debian 12's has only a pkg-config file.
find_package(httplib CONFIG QUIET NO_SYSTEM_ENVIRONMENT_PATH)
if(NOT httplib_FOUND)
  pkg_check_modules(httplib REQUIRED IMPORTED_TARGET GLOBAL cpp-httplib)
  add_library(httplib::httplib ALIAS PkgConfig::httplib)
endif()
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)

faltung_library(faltung_monitoring
  SOURCES
    metrics.cc
    http_probes.cc
  LIBRARIES faltung_access faltung_store httplib::httplib PkgConfig::prometheus)
faltung_optimize_less(faltung_monitoring)
