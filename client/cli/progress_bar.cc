#include "client/cli/progress_bar.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace faltung::cli {

std::string FormatDuration(double seconds) {
  const int64_t whole = std::llround(seconds);
  if (whole < 3600) return fmt::format("{}:{:02}", whole / 60, whole % 60);
  return fmt::format("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60);
}

void ProgressBar::Show(std::optional<double> share, const std::string& text) {
  constexpr int kWidth = 24;
  next_time_ = Clock::now() + std::chrono::milliseconds(100);
  if (!share) return line_.Show(text);
  const double done = std::clamp(*share, 1e-6, 1.0);
  line_.Show(fmt::format("[{:<{}}] {:3.0f}%  {}  {} left",
                         std::string(static_cast<size_t>(kWidth * done), '#'), kWidth, 100 * done,
                         text, FormatDuration(elapsed_seconds() * (1 - done) / done)));
}

}  // namespace faltung::cli
