// Makes a stage of each kind of filter that CamillaDSP has, in any of its versions.

#pragma once

#include <absl/status/statusor.h>

#include <string>

#include "client/filters/camilla/fields.h"
#include "client/filters/setups/set_up.h"

namespace faltung::filters {

struct CamillaContext {
  // Replaces $samplerate$ and $channels$ in the name of a filter, a mixer or a file.
  std::string Expand(const std::string& name) const;
  // The rate that the coefficients behind a name are for. With $samplerate$ that is the signal's.
  double RateOf(const std::string& name) const;

  SetUp& set_up;
  int input_count;
  double stated_rate_hz;  // 0 if the file states none.
};

// The factor of a Gain filter, or of a mixer's source.
double TakeCamillaGain(Fields& fields, std::optional<double> fallback = {});

// `filter` has a type and parameters. Its coefficients, if any, are for `from_hz`.
absl::StatusOr<Response> MakeCamillaFilter(Fields filter, double from_hz,
                                           const CamillaContext& context);

}  // namespace faltung::filters
