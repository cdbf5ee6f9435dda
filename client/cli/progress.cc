#include "client/cli/progress.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <string>

namespace faltung::cli {
namespace {

constexpr std::chrono::milliseconds kInterval(100);
constexpr int kBarWidth = 24;

std::string FormatDuration(double seconds) {
  const int64_t whole = std::llround(seconds);
  if (whole < 3600) return fmt::format("{}:{:02}", whole / 60, whole % 60);
  return fmt::format("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60);
}

}  // namespace

void Progress::Update(int64_t frames) {
  if (!line_.is_visible() || frames == 0) return;
  const Clock::time_point now = Clock::now();
  if (now < next_update_) return;
  next_update_ = now + kInterval;

  const auto done = static_cast<double>(frames);
  const double per_second = done / std::chrono::duration<double>(now - start_).count();
  std::string text =
      sample_rate_hz_ > 0
          ? fmt::format("{}  {:.1f}x real time", FormatDuration(done / sample_rate_hz_),
                        per_second / sample_rate_hz_)
          : fmt::format("{} frames  {:.0f} a second", frames, per_second);
  if (total_frames_) {
    const double total = std::max(done, static_cast<double>(*total_frames_));
    text = fmt::format("[{:<{}}] {:3.0f}%  {}  {} left",
                       std::string(static_cast<size_t>(kBarWidth * done / total), '#'), kBarWidth,
                       100 * done / total, text, FormatDuration((total - done) / per_second));
  }
  line_.Show(text);
}

}  // namespace faltung::cli
