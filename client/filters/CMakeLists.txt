# Its C++ template is a header alone, and unlike the compiled library it works in double.
find_path(KISSFFT_INCLUDE_DIR kissfft/kissfft.hh REQUIRED)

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
target_include_directories(faltung_filters SYSTEM PRIVATE ${KISSFFT_INCLUDE_DIR})
