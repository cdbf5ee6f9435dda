find_package(hwy CONFIG REQUIRED)
pkg_check_modules(fftw REQUIRED IMPORTED_TARGET fftw3 fftw3f)
pkg_check_modules(soxr REQUIRED IMPORTED_TARGET soxr)

faltung_library(faltung_dsp
  SOURCES
    kernels/band_kernels.cc
    kernels/branch_kernels.cc
    kernels/fft.cc
    kernels/format_kernels.cc
    kernels/mix_kernels.cc
    kernels/signal_kernels.cc
    kernels/spectrum_kernels.cc
    memory/arena.cc
    memory/buffer.cc
    partitioned/block_transform.cc
    partitioned/convolver.cc
    partitioned/delay_line.cc
    partitioned/level.cc
    partitioned/plan.cc
    partitioned/spectra.cc
    rates/branches.cc
    rates/phase_matrix.cc
    rates/resample.cc
    signal/routing.cc
    spatial/bank_spectra.cc
    spatial/interpolator.cc
    spatial/mixer.cc
    spatial/splitter.cc
    spatial/triangulation.cc
    textbook/textbook.cc
    textbook/window.cc
  LIBRARIES absl::statusor absl::strings hwy::hwy PkgConfig::fftw PkgConfig::soxr Threads::Threads)

# The kernels keep vectors in arrays, which is not possible with SVE. Its processors have NEON too.
target_compile_definitions(faltung_dsp PUBLIC
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
  # Every such processor has NEON, so there is nothing to choose at run time. If Highway 1.0 could
  # detect the processor, it would tie NEON to the crypto extension, which a Raspberry Pi 4 lacks.
  target_compile_definitions(faltung_dsp PUBLIC HWY_COMPILE_ONLY_STATIC TOOLCHAIN_MISS_SYS_AUXV_H)
endif()

# Highway compiles each of these several times, by having it include itself.
set_source_files_properties(
  kernels/band_kernels.cc kernels/branch_kernels.cc kernels/format_kernels.cc
  kernels/mix_kernels.cc kernels/signal_kernels.cc kernels/spectrum_kernels.cc
  PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
