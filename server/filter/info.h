// What describes a filter beside its taps, and the hashes that identify and check a filter.

#pragma once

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

  int64_t value_count() const { return tap_count * channel_count; }
  bool operator==(const FilterInfo&) const = default;
};

// Names a filter in a message: the filter "hall", or the inline filter.
std::string Mention(const FilterInfo& info);

// The first 128 bits of the SHA-256 of "faltung.v1.Filter", then channel_count and input_count as
// 64-bit integers, then the rate and the taps as doubles, all little-endian. Clients keep
// revisions, so this never changes.
std::string ComputeRevision(const FilterInfo& info, const dsp::Taps& taps);

// The same kind of hash over all fields of `info`, as docs/architecture.md lays them out. Stores
// keep checksums, so this function never changes either.
std::string ComputeChecksum(const FilterInfo& info);

}  // namespace faltung::filter
