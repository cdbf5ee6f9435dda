#include "client/filters/checks/raw_format.h"

#include <cmath>
#include <span>
#include <vector>

#include "client/filters/checks/series.h"

namespace faltung::filters {
namespace {

using audio::SampleFormat;

bool LooksLikeTaps(std::string_view bytes, SampleFormat format, int channel_count) {
  if (bytes.size() % audio::BytesPerSample(format) != 0) return false;
  std::vector<double> values;
  audio::AppendSamples(format, std::as_bytes(std::span(bytes)), values);
  double energy = 0;
  double sounding = 0;
  for (const double value : values) {
    energy += value * value;
    sounding += value != 0 ? 1 : 0;
  }
  if (!std::isfinite(energy) || sounding == 0) return false;
  // The low halves of wider samples that have few digits.
  if (channel_count == 1 && values.size() >= 4 &&
      Series(values.data(), std::ssize(values) / 2, 2).Peak() == 0 &&
      Series(values.data() + 1, std::ssize(values) / 2, 2).Trimmed().size() > 1) {
    return false;
  }
  if (audio::IsInteger(format)) return energy < 0.09 * sounding;
  const double peak = Series(values.data(), std::ssize(values)).Peak();
  return peak > 1e-7 && peak < 1e5;
}

}  // namespace

std::optional<SampleFormat> FindBetterFormat(std::string_view bytes,
                                             const audio::AudioFormat& given) {
  using enum SampleFormat;
  // A few integers may have any values.
  if (bytes.size() < (audio::IsInteger(given.format) ? 32 : 8)) return std::nullopt;
  const bool is_plausible = LooksLikeTaps(bytes, given.format, given.channel_count);
  // Two narrow samples pass for one wide one, but not the other way round.
  for (const SampleFormat format : {kF32, kF64, kS16, kS24, kS32}) {
    if (format == given.format && is_plausible) break;
    const bool is_half = audio::IsInteger(format) == audio::IsInteger(given.format) &&
                         2 * audio::BytesPerSample(format) == audio::BytesPerSample(given.format);
    if ((!is_plausible || is_half) && LooksLikeTaps(bytes, format, given.channel_count)) {
      return format;
    }
  }
  return std::nullopt;
}

}  // namespace faltung::filters
