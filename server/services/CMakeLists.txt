faltung_library(faltung_services
  SOURCES
    call_port.cc
    convolution_service.cc
    filter_service.cc
    health_service.cc
    reflection_service.cc
  LIBRARIES faltung_batch faltung_catalog faltung_health_proto faltung_reflection_v1
            faltung_reflection_v1alpha)
