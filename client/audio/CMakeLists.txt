pkg_check_modules(sndfile REQUIRED IMPORTED_TARGET GLOBAL sndfile)

faltung_library(faltung_audio
  SOURCES
    audio_reader.cc
    audio_writer.cc
    file_format.cc
    frame_sync.cc
    quantizer.cc
    sample_format.cc
    wav_header.cc
  LIBRARIES faltung_common PkgConfig::sndfile)
