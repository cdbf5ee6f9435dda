// Converts a filter to another sample rate, keeping its frequency response. Any thread.
//
// A band-limited impulse rings before its peak. To keep that ringing, the converted filter starts
// early, which delays its output by a few milliseconds: the lead.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <optional>

#include "server/dsp/signal/taps.h"

namespace faltung::dsp {

struct Resampling {
  double from_hz;
  double to_hz;
  int64_t padding;    // Zeros at each end of the old taps.
  int64_t lead;       // The padding at the new rate.
  int64_t tap_count;  // Of the result.
};

// Works out a conversion without doing it. Gives nothing if the result or the padding would have
// more than `max_tap_count` taps.
std::optional<Resampling> PlanResampling(int64_t tap_count, double from_hz, double to_hz,
                                         int64_t max_tap_count);

absl::StatusOr<Taps> Resample(const Taps& taps, const Resampling& resampling);

// An upper estimate of the memory that Resample takes, including its result.
int64_t BytesToResample(const Taps& taps, const Resampling& resampling);

}  // namespace faltung::dsp
