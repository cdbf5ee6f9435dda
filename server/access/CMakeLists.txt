faltung_library(faltung_access
  SOURCES
    address.cc
    tls.cc
    token_file.cc
    tokens.cc
  LIBRARIES faltung_base OpenSSL::SSL faltung::grpc)
faltung_optimize_less(faltung_access)
