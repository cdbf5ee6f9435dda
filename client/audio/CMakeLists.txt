pkg_check_modules(sndfile REQUIRED IMPORTED_TARGET GLOBAL sndfile)
pkg_check_modules(flac REQUIRED IMPORTED_TARGET GLOBAL flac)
pkg_check_modules(mpg123 REQUIRED IMPORTED_TARGET GLOBAL libmpg123)
pkg_check_modules(ogg REQUIRED IMPORTED_TARGET GLOBAL ogg)
pkg_check_modules(taglib REQUIRED IMPORTED_TARGET GLOBAL taglib)

faltung_library(faltung_audio
  SOURCES
    ffmpeg/ffmpeg_run.cc
    ffmpeg/probe.cc
    formats/chunks.cc
    formats/file_format.cc
    formats/frame_sync.cc
    io/file_range.cc
    metadata/channel_layout.cc
    metadata/chunk_metadata.cc
    metadata/flac_blocks.cc
    metadata/metadata.cc
    metadata/tags.cc
    raw/raw_signal.cc
    raw/sigmf.cc
    reading/audio_reader.cc
    reading/chunk_decoder.cc
    reading/decoder.cc
    reading/ffmpeg_decoder.cc
    reading/flac_decoder.cc
    reading/mpeg_decoder.cc
    reading/raw_decoder.cc
    reading/sound_file_decoder.cc
    reading/stream_survey.cc
    samples/quantizer.cc
    samples/sample_format.cc
    samples/tuner.cc
    writing/audio_writer.cc
    writing/sound_file_writer.cc
    writing/wav_writer.cc
  LIBRARIES faltung_common nlohmann_json::nlohmann_json PkgConfig::sndfile PkgConfig::flac
            PkgConfig::mpg123 PkgConfig::ogg PkgConfig::taglib)
