faltung_library(faltung_wire
  SOURCES
    fields.cc
    messages.cc
    proto_conversion.cc
    request.cc
    samples_response.cc
  LIBRARIES faltung_rpc faltung_session faltung_proto)
