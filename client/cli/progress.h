// A progress bar with the speed and the time left, on a terminal only.

#pragma once

#include <chrono>
#include <cstdint>
#include <optional>

#include "client/common/terminal.h"

namespace faltung::cli {

class Progress {
 public:
  // The rate is 0 if unknown.
  Progress(std::optional<int64_t> total_frames, double sample_rate_hz)
      : total_frames_(total_frames), sample_rate_hz_(sample_rate_hz) {}

  void Update(int64_t frames);
  void Clear() { line_.Clear(); }

 private:
  using Clock = std::chrono::steady_clock;

  std::optional<int64_t> total_frames_;
  double sample_rate_hz_;
  Clock::time_point start_ = Clock::now();
  Clock::time_point next_update_ = start_;
  StatusLine line_;
};

}  // namespace faltung::cli
