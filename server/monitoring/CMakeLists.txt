pkg_check_modules(httplib REQUIRED IMPORTED_TARGET cpp-httplib)
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)

faltung_library(faltung_monitoring
  SOURCES
    metrics.cc
    http_probes.cc
  LIBRARIES faltung_access faltung_registry PkgConfig::httplib PkgConfig::prometheus)
faltung_optimize_less(faltung_monitoring)
