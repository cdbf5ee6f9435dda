faltung_library(faltung_wire
  SOURCES
    fields.cc
    messages.cc
    proto_conversion.cc
    request.cc
    response_buffer.cc
    scene_messages.cc
  LIBRARIES faltung_rpc faltung_session faltung_proto)
