# Its C++ template is a header alone, and unlike the compiled library it works in double.
find_path(KISSFFT_INCLUDE_DIR kissfft/kissfft.hh REQUIRED)

# gRPC loads RE2 and zlib already, so they add nothing to a program's start. pkg-config would take a
# minute over a current RE2, which requires much of Abseil.
find_path(RE2_INCLUDE_DIR re2/re2.h REQUIRED)
find_library(RE2_LIBRARY re2 REQUIRED)
pkg_check_modules(zlib REQUIRED IMPORTED_TARGET GLOBAL zlib)
pkg_check_modules(yaml REQUIRED IMPORTED_TARGET GLOBAL yaml-cpp)
pkg_check_modules(muparserx REQUIRED IMPORTED_TARGET GLOBAL muparserx)

# libmatio is loaded when a MAT-file or a SOFA set is read, by the name of the version whose header
# was used. HDF5 comes with it.
pkg_search_module(hdf5 REQUIRED hdf5-serial hdf5)
find_path(MATIO_INCLUDE_DIR matio.h REQUIRED)
find_library(MATIO_LIBRARY matio REQUIRED)
file(REAL_PATH ${MATIO_LIBRARY} matio_file)
string(REGEX MATCH "libmatio\\.so(\\.[0-9]+)?" matio_name ${matio_file})

faltung_library(faltung_filters
  SOURCES
    algebra/algebra.cc
    algebra/biquad.cc
    algebra/curve.cc
    algebra/section.cc
    arrays/json.cc
    arrays/numpy.cc
    arrays/variables.cc
    binaural/geometry.cc
    binaural/measurements.cc
    binaural/sofa.cc
    binaural/sofa_export.cc
    binaural/speakers.cc
    camilla/camilla.cc
    camilla/camilla_filters.cc
    camilla/fields.cc
    confined/child_process.cc
    confined/hdf5_file.cc
    convolvers/convolver_cfg.cc
    convolvers/jconvolver.cc
    design/kaiser.cc
    equalizer/channels.cc
    equalizer/devices.cc
    equalizer/equalizer.cc
    equalizer/expressions.cc
    equalizer/parameters.cc
    equalizer/settings.cc
    files/filter_export.cc
    files/filter_file.cc
    files/set_up_file.cc
    files/set_up_zip.cc
    frequency_response.cc
    mat/mat.cc
    mat/mat_check.cc
    samples/sample_file.cc
    scanning/line_reader.cc
    scanning/strings.cc
    setups/named_files.cc
    setups/set_up.cc
    table/axes.cc
    table/iir.cc
    table/not_taps.cc
    table/roles.cc
    table/series.cc
    table/tap_table.cc
    text/coe.cc
    text/filter_text.cc
    text/number_scanner.cc
    text/table_builder.cc
    text/text_header.cc
  LIBRARIES faltung_audio nlohmann_json::nlohmann_json ${RE2_LIBRARY} PkgConfig::zlib
            PkgConfig::yaml PkgConfig::muparserx ${CMAKE_DL_LIBS})
target_include_directories(faltung_filters SYSTEM PRIVATE
  ${KISSFFT_INCLUDE_DIR} ${RE2_INCLUDE_DIR} ${MATIO_INCLUDE_DIR} ${hdf5_INCLUDE_DIRS})
target_compile_definitions(faltung_filters PRIVATE FALTUNG_MATIO_LIBRARY="${matio_name}")
