faltung_library(faltung_filter
  SOURCES
    builder.cc
    cache.cc
    derived.cc
    info.cc
  LIBRARIES faltung_dsp faltung_base OpenSSL::Crypto)
