#include "client/filters/files/raw_format.h"

#include <algorithm>
#include <cmath>
#include <span>
#include <vector>

#include "client/filters/table/series.h"

namespace faltung::filters {
namespace {

using audio::SampleFormat;

// Gives nothing unless the bytes look like taps in this format. The score of integers is the mean
// square of those that are not 0, which is lowest at the right width. The score of floats is 0.
std::optional<double> Noisiness(std::string_view bytes, SampleFormat format,
                                bool may_have_silent_channel) {
  if (bytes.size() % audio::BytesPerSample(format) != 0) return std::nullopt;
  std::vector<double> values;
  audio::AppendSamples(format, std::as_bytes(std::span(bytes)), values);
  double energy = 0;
  double sounding = 0;
  double sounding_first = 0;  // The same count for the first value of each pair.
  for (size_t i = 0; i < values.size(); ++i) {
    energy += values[i] * values[i];
    sounding += values[i] != 0 ? 1 : 0;
    sounding_first += values[i] != 0 && i % 2 == 0 ? 1 : 0;
  }
  if (!std::isfinite(energy) || sounding == 0) return std::nullopt;
  // Every other value is the low half of a wider sample that has few digits.
  if (!may_have_silent_channel && sounding >= 8 && sounding_first < 0.1 * sounding)
    return std::nullopt;
  if (audio::IsInteger(format)) {
    return energy < 0.09 * sounding ? std::optional(energy / sounding) : std::nullopt;
  }
  const double peak = Series(values).Peak();
  return peak > 1e-7 && peak < 1e5 ? std::optional(0.0) : std::nullopt;
}

}  // namespace

std::optional<SampleFormat> FindBetterFormat(std::string_view bytes,
                                             const audio::AudioFormat& given) {
  using enum SampleFormat;
  const bool is_plausible =
      Noisiness(bytes, given.format, given.channel_count % 2 == 0).has_value();
  // A few samples may be anything, unless they are absurd floats.
  const auto used_bytes = std::count_if(bytes.begin(), bytes.end(), [](char c) { return c != 0; });
  if (used_bytes < 16 && (is_plausible || audio::IsInteger(given.format))) return std::nullopt;
  std::optional<SampleFormat> best;
  double least = INFINITY;
  // Two narrow samples pass for one wide one, but not the other way round, so the narrow go first.
  for (const SampleFormat format : {kF32, kF64, kS16, kS24, kS32}) {
    if (is_plausible && audio::IsInteger(format) != audio::IsInteger(given.format)) continue;
    const std::optional<double> noisiness =
        Noisiness(bytes, format, format == given.format && is_plausible);
    if (!noisiness || *noisiness >= least / 10) continue;
    best = format;
    least = *noisiness;
  }
  return best == given.format ? std::nullopt : best;
}

}  // namespace faltung::filters
