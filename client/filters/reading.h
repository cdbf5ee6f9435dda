// What all readers of filter files share: their options, their limits, and how an error says where
// the fault lies.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <optional>
#include <string>

#include "client/audio/metadata/metadata.h"
#include "client/common/errors.h"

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

struct FilterFileOptions {
  std::string raw_format;  // For a file without a header: one of audio::RawTypesByName.
  int channel_count = 0;   // 0 if unstated.
  TapLimits limits;
  std::string variable;  // Which array of a file that has several, such as "data.ir".
  FlagNames flags;

  // For an equalizer's settings: the rate to make the filter for, and the signal's channels.
  double design_rate_hz = 0;
  audio::ChannelLayout signal;  // Its channel_count is 0 if there is no signal.

  // For a SOFA set: a direction in degrees or a mask of speakers, and a distance in metres.
  std::optional<double> azimuth;
  std::optional<double> elevation;
  std::optional<uint32_t> speakers;
  std::optional<double> distance;
  int64_t measurement = 0;  // If not 0, the number of the one to take, whatever its direction.
  // Whether the caller will pass the file's channels to FromHesuvi, which applies `speakers`.
  bool is_hesuvi = false;
};

// The filter does not fit this signal, but may fit another. The code is FAILED_PRECONDITION.
template <typename... Args>
absl::Status Misfit(fmt::format_string<Args...> format, Args&&... args) {
  return absl::FailedPreconditionError(fmt::format(format, std::forward<Args>(args)...));
}

// Puts `prefix` before the message of an error. A success passes unchanged.
inline absl::Status Prefixed(const std::string& prefix, const absl::Status& status) {
  return status.ok() ? status : absl::Status(status.code(), prefix + std::string(status.message()));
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
