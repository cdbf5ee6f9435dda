faltung_library(faltung_filters
  SOURCES
    filter_export.cc
    filter_file.cc
    npy.cc
    frequency_response.cc
    tap_table.cc
    text/filter_text.cc
    text/line_reader.cc
    text/number_scanner.cc
    text/table_builder.cc
    text/text_header.cc
  LIBRARIES faltung_audio)
