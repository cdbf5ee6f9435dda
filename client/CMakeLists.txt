faltung_library(faltung_client
  SOURCES lib/client.cc lib/connection.cc lib/replay.cc lib/stream.cc
  LIBRARIES faltung_proto absl::statusor absl::strings Threads::Threads)
target_include_directories(faltung_client PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/lib/include>)
set_target_properties(faltung_client PROPERTIES EXPORT_NAME client POSITION_INDEPENDENT_CODE ON)
target_compile_features(faltung_client PUBLIC cxx_std_20)
add_library(faltung::client ALIAS faltung_client)

if(NOT FALTUNG_BUILD_PROGRAMS)
  return()
endif()

find_package(CLI11 CONFIG REQUIRED)
find_package(fmt CONFIG REQUIRED)
find_package(nlohmann_json CONFIG REQUIRED)
pkg_check_modules(sndfile REQUIRED IMPORTED_TARGET GLOBAL sndfile)

faltung_library(faltung_io
  SOURCES
    audio/audio_reader.cc
    audio/audio_writer.cc
    plot/chart.cc
    filters/filter_export.cc
    filters/filter_file.cc
    plot/filter_plot.cc
    filters/text/filter_text.cc
    common/input_file.cc
    filters/text/line_reader.cc
    filters/npy.cc
    filters/text/number_scanner.cc
    common/output_file.cc
    audio/quantizer.cc
    filters/response.cc
    audio/sample_format.cc
    filters/text/table_builder.cc
    filters/tap_table.cc
    common/terminal.cc
    filters/text/text_header.cc
    audio/wav_header.cc
  LIBRARIES absl::statusor absl::strings fmt::fmt PkgConfig::sndfile)

faltung_library(faltung_cli
  SOURCES common/advice.cc common/connection_flags.cc common/exit_status.cc
  LIBRARIES faltung_client faltung_io absl::synchronization CLI11::CLI11 nlohmann_json::nlohmann_json)

faltung_program(faltung
  SOURCES
    cli/apply.cc
    cli/filter_commands.cc
    cli/main.cc
    cli/progress.cc
    cli/server_commands.cc
  LIBRARIES faltung_cli faltung_health_proto)

faltung_program(faltung-load
  SOURCES
    load/driver.cc
    load/load_stream.cc
    load/main.cc
    load/report.cc
    load/signal.cc
    load/trial.cc
    load/verifier.cc
  LIBRARIES faltung_cli)

faltung_program(faltung-demo-sounds
  SOURCES ${PROJECT_SOURCE_DIR}/scripts/demo_sounds.cc
  LIBRARIES faltung_io)
set_target_properties(faltung-demo-sounds PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

if(FALTUNG_BUILD_TESTS)
  # Only the three programs belong into bin/.
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR}/examples/cpp)
  add_subdirectory(examples/cpp)
endif()
