// Counts durations in buckets, without a lock. Any thread may call it.

#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>

namespace faltung::monitoring {

struct Histogram {
  static constexpr std::array<int64_t, 15> kBoundsUs = {
      10,   25,     50,     100,    250,     500,     1000,     2500,
      5000, 10'000, 25'000, 50'000, 100'000, 250'000, 1'000'000};

  void Count(std::chrono::nanoseconds time) {
    const int64_t microseconds = std::chrono::ceil<std::chrono::microseconds>(time).count();
    nanoseconds += time.count();
    ++counts[std::ranges::lower_bound(kBoundsUs, microseconds) - kBoundsUs.begin()];
  }

  std::atomic<int64_t> nanoseconds;
  std::array<std::atomic<int64_t>, kBoundsUs.size() + 1> counts;
};

}  // namespace faltung::monitoring
