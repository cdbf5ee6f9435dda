find_package(SQLite3 REQUIRED)
# libpq is loaded on demand, so a package must name it as a dependency by hand.
pkg_check_modules(libpq REQUIRED libpq)

faltung_library(faltung_store
  SOURCES
    location.cc
    postgres.cc
    postgres_connection.cc
    postgres_pool.cc
    sqlite.cc
    sqlite_connection.cc
    store.cc
  LIBRARIES faltung_filter SQLite::SQLite3 ${CMAKE_DL_LIBS})
target_include_directories(faltung_store SYSTEM PRIVATE ${libpq_INCLUDE_DIRS})
faltung_optimize_less(faltung_store)
