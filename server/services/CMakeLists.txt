faltung_library(faltung_services
  SOURCES
    batch.cc
    batch_wire.cc
    call_port.cc
    config_reader.cc
    convolution_service.cc
    filter_service.cc
    health_service.cc
    lane.cc
    outbox.cc
    proto_conversion.cc
    reflection_service.cc
    stream_handler.cc
    unknown_fields.cc
    wire.cc
  LIBRARIES
    faltung_rpc faltung_session faltung_catalog faltung_proto faltung_health_proto faltung_reflection_proto)
