faltung_library(faltung_handler
  SOURCES config_reader.cc cost_model.cc real_time.cc resources.cc scene_handler.cc
          stream_handler.cc
  LIBRARIES faltung_wire)
