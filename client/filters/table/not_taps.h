// Finds what people mistake for taps: IIR coefficients, a frequency response, and values in dB.
// It errs towards taps, so that no FIR filter is refused.

#pragma once

#include <absl/status/status.h>

#include <optional>
#include <span>
#include <string>

#include "client/filters/reading.h"
#include "client/filters/table/series.h"

namespace faltung::filters {

struct NotTaps {
  enum class Kind { kIir, kFrequencyResponse, kCurve, kDecibels };

  // For example "this looks like values in dB, and not like taps:" and the evidence.
  std::string Describe() const;
  // The error that says what the numbers are, what to export instead, and which flag overrules it.
  absl::Status Refusal(const FlagNames& flags) const;

  Kind kind;
  std::string evidence;
};

// Judges by the names of a table's columns. Every column must have a heading.
std::optional<NotTaps> JudgeHeadings(std::span<const std::string> headings,
                                     std::span<const Series> columns);

// Judges by whether the first row or column is a frequency axis.
std::optional<NotTaps> JudgeAxis(std::span<const Series> series, Orientation orientation);

// Judges by the values of all rows or columns, which must not include an index.
std::optional<NotTaps> JudgeValues(std::span<const Series> series, Orientation orientation);

}  // namespace faltung::filters
