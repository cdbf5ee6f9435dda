// Counts durations in constant memory, to within 1%.

#pragma once

#include <algorithm>
#include <bit>
#include <chrono>
#include <cmath>
#include <cstdint>
#include <vector>

namespace faltung::load {

using Clock = std::chrono::steady_clock;
using Duration = std::chrono::nanoseconds;

inline double Seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }
inline double Milliseconds(Duration duration) { return 1000 * Seconds(duration); }
inline Duration FromSeconds(double seconds) { return Duration(std::llround(seconds * 1e9)); }

class Histogram {
 public:
  void Add(Duration duration) {
    // A bucket is the position of the leading one, and the bits after it.
    const auto value = static_cast<uint64_t>(std::max<int64_t>(0, duration.count()));
    const int shift = std::max(0, static_cast<int>(std::bit_width(value)) - kBits - 1);
    const size_t bucket = (static_cast<size_t>(shift) << kBits) + (value >> shift);
    if (bucket >= buckets_.size()) buckets_.resize(bucket + 1);
    ++buckets_[bucket];
    ++count_;
    max_ = std::max(max_, duration);
  }

  void Merge(const Histogram& other) {
    buckets_.resize(std::max(buckets_.size(), other.buckets_.size()));
    for (size_t i = 0; i < other.buckets_.size(); ++i) buckets_[i] += other.buckets_[i];
    count_ += other.count_;
    max_ = std::max(max_, other.max_);
  }

  int64_t count() const { return count_; }

  // Returns a duration that at least `share` of all counted durations do not exceed. It is at most
  // 1% too high, and never too low.
  Duration Percentile(double share) const {
    auto left = static_cast<int64_t>(std::ceil(share * static_cast<double>(count_)));
    for (size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
      left -= buckets_[bucket];
      if (left > 0 || buckets_[bucket] == 0) continue;
      const size_t shift = std::max<size_t>(1, bucket >> kBits) - 1;
      return std::min(max_, Duration(((bucket - (shift << kBits) + 1) << shift) - 1));
    }
    return max_;
  }

 private:
  static constexpr int kBits = 7;

  std::vector<int64_t> buckets_;
  int64_t count_ = 0;
  Duration max_{0};
};

}  // namespace faltung::load
