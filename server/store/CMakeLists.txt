find_package(SQLite3 REQUIRED)
pkg_check_modules(libpq REQUIRED IMPORTED_TARGET libpq)

faltung_library(faltung_store
  SOURCES
    location.cc
    postgres.cc
    postgres_connection.cc
    postgres_pool.cc
    sqlite.cc
    sqlite_connection.cc
    store.cc
  LIBRARIES faltung_filter PkgConfig::libpq SQLite::SQLite3)
faltung_optimize_less(faltung_store)
