// What all readers of filter files share: their options, their limits, and how an error says where
// the fault lies.

#pragma once

#include <absl/status/statusor.h>

#include <cmath>
#include <cstdint>
#include <functional>
#include <optional>
#include <string>

#include "client/audio/metadata/metadata.h"
#include "client/common/errors.h"
#include "client/filters/filter_data.h"

namespace faltung::filters {

// The server's limits. A reader stops at them, so a file of any size takes bounded time and memory.
struct TapLimits {
  int64_t max_taps = int64_t{1} << 23;
  int64_t max_values = int64_t{1} << 25;

  absl::Status Check(int64_t tap_count, int64_t value_count) const {
    if (tap_count > max_taps) {
      return BadInput("there are more taps than the {} that the server allows (its --max-taps)",
                      max_taps);
    }
    if (value_count > max_values) {
      return BadInput(
          "there are more values than the {} that the server allows (its --max-filter-values)",
          max_values);
    }
    return absl::OkStatus();
  }
};

// The flags that messages recommend, where their names differ from one command to another.
struct FlagNames {
  std::string format = "--format";
  std::string channels = "--channels";
  std::string rate = "--rate";
};

// Converts a filter of one channel to another rate, and sets its `lead`. A server does the work.
using Resampler = std::function<absl::StatusOr<FilterData>(const FilterData&, double to_hz)>;

// For example "resampling the filter hall from 44100 Hz to 48000 Hz; it removes all above 22.05
// kHz".
inline Notice ResamplingNotice(const std::string& what, double from_hz, double to_hz) {
  return Info(
      "resampling the {} from {} Hz to {} Hz{}", what, from_hz, to_hz,
      from_hz < to_hz ? fmt::format("; it removes all above {:g} kHz", from_hz / 2000) : "");
}

class FileSource;

struct FilterFileOptions {
  std::string raw_format;  // For a file without a header: one of audio::RawTypesByName.
  int channel_count = 0;   // 0 if unstated.
  TapLimits limits;
  std::string variable;  // Which array of a file that has several, such as "data.ir".
  FlagNames flags;

  // For a set-up: the rate to make the filter for, and the signal's channels.
  double design_rate_hz = 0;
  audio::ChannelLayout signal;  // Its channel_count is 0 if there is no signal.
  std::string device;           // Which of an Equalizer APO file's devices; empty if unstated.
  FileSource* files = nullptr;  // The files that a set-up may name. Null for none.
  Resampler resample;           // If this is empty, a stage of another rate is refused.

  // For a SOFA set: a direction in degrees or a mask of speakers, and a distance in metres.
  std::optional<double> azimuth;
  std::optional<double> elevation;
  std::optional<uint32_t> speakers;
  std::optional<double> distance;
  int64_t measurement = 0;  // If not 0, the number of the one to take, whatever its direction.
  bool is_bank = false;     // Whether to take all directions.
  // Whether the caller will pass the file's channels to FromHesuvi, which applies `speakers`.
  bool is_hesuvi = false;
};

// The filter does not fit this signal, but may fit another. The code is FAILED_PRECONDITION.
template <typename... Args>
absl::Status Misfit(fmt::format_string<Args...> format, Args&&... args) {
  return absl::FailedPreconditionError(fmt::format(format, std::forward<Args>(args)...));
}

inline constexpr const char* kNeedsRate = "faltung/needs-rate";

// A Misfit for a set-up that cannot be made without a rate, which a caller may go on to choose.
inline absl::Status NeedsRate(const std::string& cause, const FlagNames& flags) {
  return Marked(kNeedsRate, Misfit("{}; give the sample rate to make its filter for, as in {} 48k",
                                   cause, flags.rate));
}

inline bool IsInNeedOfRate(const absl::Status& status) { return HasMark(status, kNeedsRate); }

inline double FromDecibels(double db) { return std::pow(10, db / 20); }

// Puts `prefix` before the message of an error. A success passes unchanged.
inline absl::Status Prefixed(const std::string& prefix, const absl::Status& status) {
  if (status.ok()) return status;
  absl::Status prefixed(status.code(), prefix + std::string(status.message()));
  return IsInNeedOfRate(status) ? Marked(kNeedsRate, prefixed) : prefixed;
}

template <typename T>
absl::StatusOr<T> Prefixed(const std::string& prefix, absl::StatusOr<T> result) {
  if (result.ok()) return result;
  return Prefixed(prefix, result.status());
}

// The same with a prefix such as "line 3: ".
inline absl::Status AtLine(int64_t line, const absl::Status& status) {
  return status.ok() ? status : Prefixed(fmt::format("line {}: ", line), status);
}

}  // namespace faltung::filters
