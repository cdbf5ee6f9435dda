pkg_check_modules(sndfile REQUIRED IMPORTED_TARGET GLOBAL sndfile)
pkg_check_modules(mpg123 REQUIRED IMPORTED_TARGET GLOBAL libmpg123)
pkg_check_modules(taglib REQUIRED IMPORTED_TARGET GLOBAL taglib)

faltung_library(faltung_audio
  SOURCES
    audio_reader.cc
    audio_writer.cc
    capture.cc
    channel_layout.cc
    chunk_metadata.cc
    chunks.cc
    data_chunk.cc
    decoder.cc
    file_format.cc
    file_range.cc
    flac_blocks.cc
    frame_sync.cc
    metadata.cc
    mpeg_decoder.cc
    mpeg_frames.cc
    ogg_pages.cc
    plain_decoder.cc
    plain_writer.cc
    quantizer.cc
    sample_format.cc
    sigmf.cc
    sound_file_decoder.cc
    sound_file_writer.cc
    tags.cc
    tar.cc
    trailer.cc
    wav_header.cc
  LIBRARIES faltung_common nlohmann_json::nlohmann_json PkgConfig::sndfile PkgConfig::mpg123
            PkgConfig::taglib)
