faltung_library(faltung_services
  SOURCES
    config_reader.cc
    convolution_service.cc
    filter_service.cc
    health_service.cc
    reflection_service.cc
    proto_conversion.cc
    unknown_fields.cc
    wire.cc
  LIBRARIES
    faltung_rpc faltung_session faltung_proto faltung_health_proto faltung_reflection_proto)
