// What describes a filter beside its taps, and the hashes that identify and check a filter.

#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>

#include "server/dsp/signal/taps.h"

namespace faltung::filter {

using Timestamp = std::chrono::sys_time<std::chrono::microseconds>;

// The fields are those of the proto's Filter.
struct FilterInfo {
  std::string name;
  std::string revision;
  int64_t tap_count = 0;
  int channel_count = 0;
  int input_count = 0;
  double sample_rate_hz = 0;
  std::string description;
  Timestamp create_time;
  int64_t direction_count = 0;

  bool is_bank() const { return direction_count > 0; }
  // A bank's values start with the azimuth and the elevation of each direction, and its taps
  // follow. So a bank is stored, checked and cached just as any other filter is.
  int64_t angle_count() const { return 2 * direction_count; }
  int64_t values_per_tap() const { return channel_count * std::max<int64_t>(1, direction_count); }
  int64_t value_count() const { return angle_count() + tap_count * values_per_tap(); }
  bool operator==(const FilterInfo&) const = default;
};

// Names a filter in a message: the filter "hall", the bank "kemar", or the inline filter.
std::string Mention(const FilterInfo& info);

// The first 128 bits of the SHA-256 of "faltung.v1.Filter", then channel_count and input_count as
// 64-bit integers, then the rate and the values as doubles, all little-endian. A bank has
// "faltung.v1.Bank", direction_count and tap_count instead. Clients keep revisions, so this never
// changes.
std::string ComputeRevision(const FilterInfo& info, const dsp::Taps& taps);

// The same kind of hash over all fields of `info`, as docs/architecture.md lays them out. Stores
// keep checksums, so this function never changes either.
std::string ComputeChecksum(const FilterInfo& info);

}  // namespace faltung::filter
