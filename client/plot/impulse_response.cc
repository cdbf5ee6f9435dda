#include "client/plot/impulse_response.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "client/filters/frequency_response.h"

namespace faltung::plot {

TimeUnit TimeUnit::For(double taps, double sample_rate_hz) {
  if (sample_rate_hz == 0) return {"taps", "taps", 1};
  const double seconds = taps / sample_rate_hz;
  if (seconds >= 1) return {"seconds", "s", 1 / sample_rate_hz};
  if (seconds >= 1e-4) return {"milliseconds", "ms", 1e3 / sample_rate_hz};
  return {"microseconds", "µs", 1e6 / sample_rate_hz};
}

ImpulseResponse::ImpulseResponse(const filters::FilterData& filter, int channel)
    : filter_(&filter), channel_(channel) {
  for (int64_t n = 0; n < tap_count(); ++n) {
    scale_ = std::max(scale_, std::abs(filter.at(n, channel)));
  }
}

std::vector<ImpulseResponse> ImpulseResponse::AllOf(const filters::FilterData& filter) {
  std::vector<ImpulseResponse> all;
  all.reserve(filter.channel_count);
  for (int channel = 0; channel < filter.channel_count; ++channel) all.push_back({filter, channel});
  // Without an imaginary part, the filter is more likely a stereo matrix without crosstalk.
  if (!filters::IsComplex(filter) || all[1].is_silent()) return all;
  all[0].is_complex_ = true;
  all[0].scale_ = std::max(all[0].scale_, all[1].scale_);
  return {all[0]};
}

std::string ImpulseResponse::Title(const std::string& subject) const {
  if (filter_->channel_count == 1 || is_complex_) return subject;
  if (filter_->input_count == 0) return fmt::format("{}, channel {}", subject, channel_);
  const int outputs = filter_->channel_count / filter_->input_count;
  return fmt::format("{}, input {} to output {}", subject, channel_ / outputs, channel_ % outputs);
}

double ImpulseResponse::BulkDelay() const {
  if (is_silent()) return 0;
  double highest = 0;
  double energy = 0;
  double moment = 0;
  for (int64_t n = 0; n < tap_count(); ++n) {
    const double power = PowerAt(n);
    highest = std::max(highest, power);
    energy += power;
    moment += power * static_cast<double>(n);
  }
  // A centre of symmetry can only be the centre of the energy. Comparing the taps' sizes covers
  // even, odd and conjugate symmetry alike.
  const int64_t twice_centre = std::llround(2 * moment / energy);
  double mismatch = 0;
  for (int64_t n = 0; n < tap_count(); ++n) {
    const int64_t mirror = twice_centre - n;
    mismatch += std::abs(PowerAt(n) - (mirror >= 0 && mirror < tap_count() ? PowerAt(mirror) : 0));
  }
  if (mismatch < 0.01 * energy) return static_cast<double>(twice_centre) / 2;
  int64_t peak = 0;
  while (PowerAt(peak) < highest / 4) ++peak;
  while (peak + 1 < tap_count() && PowerAt(peak + 1) > PowerAt(peak)) ++peak;
  return static_cast<double>(peak);
}

}  // namespace faltung::plot
