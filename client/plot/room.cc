#include "client/plot/room.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>

#include "client/common/parallel.h"
#include "client/filters/algebra/biquad.h"
#include "client/plot/decay.h"

namespace faltung::plot {
namespace {

// A decay time times the bandwidth. The octave filter's own ringing has about half of this.
constexpr double kMinDecayInCycles = 12;

// Filters with a Butterworth band-pass of order 6. Each pole p of the low-pass prototype becomes
// the two roots of s^2 - p width s + centre^2.
void KeepOctave(double centre_cycles, std::vector<double>& taps) {
  const double low = std::tan(std::numbers::pi * centre_cycles / std::numbers::sqrt2);
  const double high = std::tan(std::numbers::pi * centre_cycles * std::numbers::sqrt2);
  const double width = high - low;
  std::vector<filters::Section> sections;
  const auto add = [&](double k, double q) {
    const auto section = filters::Section::From({width, 0, -width}, filters::Resonance(k, q));
    if (section.ok()) sections.push_back(*section);
  };
  add(std::sqrt(low * high), std::sqrt(low * high) / width);
  const std::complex<double> half = std::polar(width / 2, 2 * std::numbers::pi / 3);
  const std::complex<double> root = std::sqrt(half * half - low * high);
  for (const std::complex<double> pole : {half + root, half - root})
    add(std::abs(pole), std::abs(pole) / (-2 * pole.real()));
  filters::RunSections(sections, taps);
}

// The taps start with the sound's arrival.
void MeasureBand(std::vector<double> taps, double rate_hz, RoomFigures& figures) {
  const double bandwidth_hz = figures.band_hz / std::numbers::sqrt2;
  KeepOctave(figures.band_hz / rate_hz, taps);
  taps.push_back(0);
  double remaining = 0;
  for (size_t n = taps.size(); n-- > 0;) taps[n] = remaining += taps[n] * taps[n];
  // In the band, the sound arrives later by the filter's group delay.
  const Decay decay(taps, std::llround(2 / std::numbers::pi * rate_hz / bandwidth_hz), rate_hz);
  const auto seconds = [&](double from_db, int range_db) -> std::optional<double> {
    const std::optional<Reverberation> fit = decay.Fit(from_db, range_db);
    if (!fit || fit->seconds * bandwidth_hz < kMinDecayInCycles) return std::nullopt;
    return fit->seconds;
  };
  figures.edt_s = seconds(0, 10);
  figures.t20_s = seconds(-5, 20);
  figures.t30_s = seconds(-5, 30);
  figures.c50_db = decay.Clarity(0.05);
  figures.c80_db = decay.Clarity(0.08);
}

// The taps from the first that is within 20 dB of the largest, up to the last that is not 0. They
// are scaled, so that no square overflows.
std::vector<double> FromArrival(std::vector<double> taps) {
  while (!taps.empty() && taps.back() == 0) taps.pop_back();
  double peak = 0;
  for (const double tap : taps) peak = std::max(peak, std::abs(tap));
  for (double& tap : taps) tap /= peak;
  return {std::ranges::find_if(taps, [](double tap) { return std::abs(tap) >= 0.1; }), taps.end()};
}

}  // namespace

std::vector<RoomFigures> MeasureRoom(const filters::FilterData& filter) {
  constexpr double kMaxRateHz =
      1e7;  // Far above it, the lowest band's filter would be too inexact.
  constexpr int kOctaves = 7;
  const double rate_hz = filter.sample_rate_hz;
  std::vector<RoomFigures> room(kOctaves * filter.channel_count);
  ForEachInParallel(filter.channel_count, [&](size_t channel) {
    const std::vector<double> taps = FromArrival(filter.TapsOf(static_cast<int>(channel)));
    for (int octave = 0; octave < kOctaves; ++octave) {
      RoomFigures& band =
          room[kOctaves * channel + octave] = {static_cast<int>(channel), 125 << octave};
      if (band.band_hz * std::numbers::sqrt2 < rate_hz / 2 && rate_hz <= kMaxRateHz)
        MeasureBand(taps, rate_hz, band);
    }
  });
  return room;
}

}  // namespace faltung::plot
