faltung_library(faltung_access
  SOURCES
    address.cc
    tls.cc
    tokens.cc
  LIBRARIES faltung_base OpenSSL::Crypto faltung::grpc)
faltung_optimize_less(faltung_access)
