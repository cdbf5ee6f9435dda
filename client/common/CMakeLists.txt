find_package(CLI11 CONFIG REQUIRED)
find_package(fmt CONFIG REQUIRED)

faltung_library(faltung_common
  SOURCES
    advice.cc
    connection_flags.cc
    exit_status.cc
    input_file.cc
    output_file.cc
    terminal.cc
  LIBRARIES faltung_client absl::synchronization CLI11::CLI11 fmt::fmt)
