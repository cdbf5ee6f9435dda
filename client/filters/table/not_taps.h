// Finds what people mistake for taps: IIR coefficients, a frequency response, and values in dB.
// It errs towards taps, so that no FIR filter is refused.

#ifndef FALTUNG_CLIENT_FILTERS_TABLE_NOT_TAPS_H_
#define FALTUNG_CLIENT_FILTERS_TABLE_NOT_TAPS_H_

#include <absl/status/status.h>

#include <optional>
#include <span>
#include <string>

#include "client/filters/table/series.h"

namespace faltung::filters {

struct NotTaps {
  enum class Kind { kIir, kFrequencyResponse, kDecibels };

  // For example "this looks like values in dB, and not like taps:" and the evidence.
  std::string Describe() const;
  // Says what it is, what to do instead, and how to overrule it.
  absl::Status Refusal() const;

  Kind kind;
  std::string evidence;
};

// Judges by the names of a table's columns. There is one for each.
std::optional<NotTaps> JudgeHeadings(std::span<const std::string> headings,
                                     std::span<const Series> columns);

// Judges by the first of `lines`.
std::optional<NotTaps> JudgeAxis(std::span<const Series> lines, Lines kind);

// Judges by all of them, once an index has been dropped.
std::optional<NotTaps> JudgeValues(std::span<const Series> lines, Lines kind);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_TABLE_NOT_TAPS_H_
