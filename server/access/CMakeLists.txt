faltung_library(faltung_access
  SOURCES
    address.cc
    tls.cc
    tokens.cc
  LIBRARIES faltung_base OpenSSL::Crypto PkgConfig::faltung_grpc)
