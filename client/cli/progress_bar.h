// A progress bar on standard error, if that is a terminal. One thread at a time.

#pragma once

#include <chrono>
#include <optional>
#include <string>

#include "client/common/terminal.h"

namespace faltung::cli {

// For example "3:07" or "1:00:00".
std::string FormatDuration(double seconds);

class ProgressBar {
 public:
  // Whether the bar is visible, and has not been drawn within the last tenth of a second.
  bool is_due() const { return line_.is_visible() && Clock::now() >= next_time_; }
  double elapsed_seconds() const {
    return std::chrono::duration<double>(Clock::now() - start_).count();
  }

  // Without the share of the work that is done, only the text is shown.
  void Show(std::optional<double> share, const std::string& text);

 private:
  using Clock = std::chrono::steady_clock;

  StatusLine line_;
  Clock::time_point start_ = Clock::now();
  Clock::time_point next_time_;
};

}  // namespace faltung::cli
