faltung_library(faltung_catalog SOURCES catalog.cc store_probe.cc LIBRARIES faltung_store)
