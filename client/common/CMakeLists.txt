find_package(CLI11 CONFIG REQUIRED)
find_package(fmt CONFIG REQUIRED)
# The name of its CMake target depends on its version.
find_path(UTFCPP_INCLUDE_DIR utf8.h PATH_SUFFIXES utf8cpp REQUIRED)

# libarchive is loaded when an archive is read, so only its headers are used here, and a package must
# name it as a dependency by hand.
pkg_check_modules(libarchive REQUIRED IMPORTED_TARGET GLOBAL libarchive)

faltung_library(faltung_common
  SOURCES
    advice.cc
    archive.cc
    connection_flags.cc
    health.cc
    input_file.cc
    output_file.cc
    private_server.cc
    subprocess.cc
    terminal.cc
  LIBRARIES faltung_client faltung_health_proto absl::synchronization CLI11::CLI11 fmt::fmt ${CMAKE_DL_LIBS})
target_include_directories(faltung_common SYSTEM PUBLIC ${UTFCPP_INCLUDE_DIR}
                                         PRIVATE ${libarchive_INCLUDE_DIRS})
faltung_optimize_less(faltung_common)
