faltung_library(faltung_registry
  SOURCES
    cache.cc
    filter.cc
    filter_builder.cc
    registry.cc
  LIBRARIES faltung_store)
