find_package(hwy CONFIG REQUIRED)
find_package(fmt CONFIG REQUIRED)
find_package(spdlog CONFIG REQUIRED)
find_package(CLI11 CONFIG REQUIRED)
find_package(OpenSSL REQUIRED COMPONENTS Crypto)
find_package(SQLite3 REQUIRED)
find_package(nlohmann_json CONFIG REQUIRED)
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)
pkg_check_modules(httplib REQUIRED IMPORTED_TARGET cpp-httplib)
pkg_check_modules(fftw REQUIRED IMPORTED_TARGET fftw3 fftw3f)
pkg_check_modules(libpq REQUIRED IMPORTED_TARGET libpq)
pkg_check_modules(soxr REQUIRED IMPORTED_TARGET soxr)

faltung_library(faltung_dsp
  SOURCES
    dsp/block_transform.cc
    dsp/buffer.cc
    dsp/convolver.cc
    dsp/fft.cc
    dsp/format_kernels.cc
    dsp/level.cc
    dsp/plan.cc
    dsp/resample.cc
    dsp/routing.cc
    dsp/signal_kernels.cc
    dsp/spectra.cc
    dsp/spectrum_kernels.cc
    dsp/textbook.cc
    dsp/window.cc
  LIBRARIES absl::statusor absl::strings hwy::hwy PkgConfig::fftw PkgConfig::soxr Threads::Threads)
# The kernels keep vectors in arrays, which SVE's cannot be. Its processors have NEON too.
target_compile_definitions(faltung_dsp PUBLIC
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")

# Highway compiles each of these several times, by having it include itself.
set_source_files_properties(dsp/format_kernels.cc dsp/signal_kernels.cc dsp/spectrum_kernels.cc
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

faltung_library(faltung_registry
  SOURCES
    base/budget.cc
    registry/cache.cc
    store/filter_record.cc
    registry/filter.cc
    registry/filter_builder.cc
    store/postgres.cc
    store/postgres_connection.cc
    registry/registry.cc
    store/sqlite.cc
    store/sqlite_connection.cc
    store/store.cc
  LIBRARIES faltung_dsp absl::cleanup fmt::fmt OpenSSL::Crypto PkgConfig::libpq SQLite::SQLite3)

faltung_library(faltung_session
  SOURCES
    session/bound_filter.cc
    session/chunk_watcher.cc
    session/config.cc
    session/decoder.cc
    session/encoder.cc
    session/framed_engine.cc
    session/framing.cc
    session/mixer.cc
    session/partitioned_engine.cc
    session/stream.cc
    session/voice.cc
  LIBRARIES faltung_registry)

# The part of rpc/ that needs no running server.
faltung_library(faltung_wire
  SOURCES services/translate.cc services/wire.cc
  LIBRARIES faltung_session faltung_proto)

faltung_library(faltung_rpc
  SOURCES
    access/address.cc
    rpc/call.cc
    services/convolution_service.cc
    rpc/dispatcher.cc
    rpc/event_loop.cc
    rpc/exchange.cc
    rpc/library_log.cc
    services/filter_service.cc
    services/health_service.cc
    base/log.cc
    monitoring/metrics.cc
    monitoring/monitor.cc
    services/reflection_service.cc
    server.cc
    rpc/supervisor.cc
    access/tls.cc
    access/tokens.cc
    base/worker_pool.cc
  LIBRARIES
    faltung_wire faltung_health_proto faltung_reflection_proto
    nlohmann_json::nlohmann_json PkgConfig::httplib PkgConfig::prometheus spdlog::spdlog)

faltung_program(faltung-server
  SOURCES main.cc base/memory_limit.cc options.cc process.cc store/location.cc
  LIBRARIES faltung_rpc absl::synchronization CLI11::CLI11)
