// Windows for the textbook processor, and the test for constant overlap-add (COLA).

#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace faltung::dsp {

enum class WindowShape { kRectangular, kHann, kHamming, kBlackman, kBartlett };

// How far the sum of a window's shifted copies may stray from its mean, as a share of the mean.
inline constexpr double kColaTolerance = 1e-14;

// A periodic window: the first `size` points of the symmetric one of size + 1. Immutable.
class Window {
 public:
  Window(WindowShape shape, int64_t size);

  int64_t size() const { return std::ssize(values_); }

  // Whether copies of the window, `hop` apart, add up to a constant other than zero.
  bool IsCola(int64_t hop) const;

  // The largest COLA hop from `min_hop` to `max_hop`, if there is one.
  std::optional<int64_t> LargestColaHop(int64_t min_hop, int64_t max_hop) const;

  // Point `n`, scaled so that copies which are a COLA `hop` apart add up to one.
  double Scaled(int64_t n, int64_t hop) const {
    return values_[n] * static_cast<double>(hop) / sum_;
  }

 private:
  std::vector<double> values_;
  double sum_;
};

}  // namespace faltung::dsp
