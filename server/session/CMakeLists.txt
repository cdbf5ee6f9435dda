faltung_library(faltung_session
  SOURCES
    alignment.cc
    bound_filter.cc
    chunk_watcher.cc
    config.cc
    decoder.cc
    encoder.cc
    framed_engine.cc
    framing.cc
    gains.cc
    partitioned_engine.cc
    phase_voice.cc
    polyphase_engine.cc
    stream.cc
    voice.cc
  LIBRARIES faltung_filter)
