#include "client/plot/spectrum.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <complex>
#include <cstdint>
#include <numbers>

#include "client/filters/frequency_response.h"

namespace faltung::plot {
namespace {

using Complex = std::complex<double>;
using std::numbers::pi;

constexpr int kBandCount = 400;
constexpr double kNegligiblePower = 1e-4;  // 40 dB down.

// Means over the bins of a band, of the transforms H of h[n] and G of n h[n].
//
// The group delay is Re(G conj(H)) / |H|^2, which needs no unwrapping. Averaging the numerator
// and the denominator separately weights the delay by power, so the spikes at the zeros of H count
// for nothing, and the result is the time at which the band's energy arrives on average.
struct BandMeans {
  double frequency = 0;
  double power = 0;   // |H|^2
  double moment = 0;  // Re(G conj(H))
  Complex response;   // H, without the bulk delay.
};

// Transforms the responses of one filter, with the same tables for all.
class Analyzer {
 public:
  // Padding gives the narrow bands at the low end of the axis bins of their own.
  explicit Analyzer(int64_t tap_count)
      : size_(static_cast<int64_t>(std::bit_ceil<uint64_t>(
            std::max(tap_count, std::clamp<int64_t>(16 * tap_count, 1 << 15, 1 << 18))))),
        fft_(size_) {}

  std::vector<BandMeans> Bands(const ImpulseResponse& response, double bulk_delay) const {
    if (response.is_silent()) return {};
    const std::vector<Complex> plain = Transform(response, Weight::kOne);
    const std::vector<Complex> timed = Transform(response, Weight::kTime);
    const int64_t zero_index = response.is_complex() ? size_ / 2 : 0;
    const auto size = static_cast<double>(size_);
    const double lowest = LowestFrequency(response);
    std::vector<BandMeans> bands;
    auto bin = static_cast<int64_t>(lowest * size);
    for (int band = 1; band <= kBandCount; ++band) {
      const double below_top = 1 - static_cast<double>(band) / kBandCount;
      const double edge =
          response.is_complex() ? 0.5 - below_top : 0.5 * std::pow(2 * lowest, below_top);
      const int64_t first = bin;
      BandMeans sum;
      for (; static_cast<double>(bin) <= edge * size; ++bin) {
        const double frequency = static_cast<double>(bin) / size;
        const Complex h = plain[zero_index + bin];
        sum.frequency += frequency;
        sum.power += std::norm(h);
        sum.moment += (timed[zero_index + bin] * std::conj(h)).real();
        sum.response += h * std::polar(1.0, 2 * pi * frequency * bulk_delay);
      }
      if (bin == first) continue;
      const auto count = static_cast<double>(bin - first);
      bands.push_back(
          {sum.frequency / count, sum.power / count, sum.moment / count, sum.response / count});
    }
    return bands;
  }

 private:
  enum class Weight { kOne, kTime };

  // The transform of h[n], or of n h[n]. The bins of a complex response start at minus half the
  // rate.
  std::vector<Complex> Transform(const ImpulseResponse& response, Weight weight) const {
    if (!response.is_complex()) return TransformPart(response, Part::kReal, weight);
    // The transform is linear, and that of each part is conjugate at negative frequencies.
    const std::vector<Complex> real = TransformPart(response, Part::kReal, weight);
    const std::vector<Complex> imaginary = TransformPart(response, Part::kImaginary, weight);
    constexpr Complex kI = {0, 1};
    std::vector<Complex> bins(size_ + 1);
    for (int64_t k = 0; k <= size_ / 2; ++k) {
      bins[size_ / 2 + k] = real[k] + kI * imaginary[k];
      bins[size_ / 2 - k] = std::conj(real[k]) + kI * std::conj(imaginary[k]);
    }
    return bins;
  }

  std::vector<Complex> TransformPart(const ImpulseResponse& response, Part part,
                                     Weight weight) const {
    std::vector<double> padded(size_);
    for (int64_t n = 0; n < response.tap_count(); ++n) {
      padded[n] = response.at(n, part) * (weight == Weight::kTime ? static_cast<double>(n) : 1);
    }
    std::vector<Complex> bins;
    fft_.Transform(padded, bins);
    return bins;
  }

  int64_t size_;
  filters::RealFft fft_;
};

// The power at or below which a band's phase is noise.
double PowerFloor(const std::vector<BandMeans>& bands) {
  double loudest = 0;
  for (const BandMeans& band : bands) loudest = std::max(loudest, band.power);
  return kNegligiblePower * loudest;
}

// Whether the phase jumps between so many bands that its line would be a blur.
bool IsBlurred(const std::vector<BandMeans>& bands) {
  const double floor = PowerFloor(bands);
  int jumps = 0;
  for (size_t i = 1; i < bands.size(); ++i) {
    if (std::min(bands[i - 1].power, bands[i].power) <= floor) continue;
    if (std::abs(std::arg(bands[i].response * std::conj(bands[i - 1].response))) > pi / 3) ++jumps;
  }
  return jumps > kBandCount / 16;
}

// The mean around one band, under a Hann window whose width at half its height is a third of an
// octave. Averaging H is the same as keeping only a few periods around the bulk delay, so in a room
// the result has the phase of the direct sound.
BandMeans SmoothedAt(const std::vector<BandMeans>& bands, double frequency, bool is_linear) {
  BandMeans mean = {frequency};
  double total = 0;
  for (const BandMeans& band : bands) {
    const double distance =
        is_linear ? 50 * (band.frequency - frequency) : 3 * std::log2(band.frequency / frequency);
    if (std::abs(distance) >= 1) continue;
    const double weight = 1 + std::cos(pi * distance);
    total += weight;
    mean.power += weight * band.power;
    mean.moment += weight * band.moment;
    mean.response += weight * band.response;
  }
  return {frequency, mean.power / total, mean.moment / total, mean.response / total};
}

std::vector<Band> Describe(const std::vector<BandMeans>& means, const ImpulseResponse& response,
                           bool is_smoothed) {
  const double floor = PowerFloor(means);
  std::vector<Band> bands;
  for (const BandMeans& raw : means) {
    Band& band = bands.emplace_back();
    band.frequency = raw.frequency;
    band.gain_db = 10 * std::log10(raw.power) + 20 * std::log10(response.scale());
    const BandMeans mean =
        is_smoothed ? SmoothedAt(means, raw.frequency, response.is_complex()) : raw;
    if (mean.power <= floor) continue;
    band.group_delay = mean.moment / mean.power;
    // A band whose energy all arrives far from the bulk delay cancels itself out.
    if (std::norm(mean.response) > kNegligiblePower * mean.power) {
      band.phase = std::arg(mean.response) * 180 / pi;
    }
  }
  return bands;
}

}  // namespace

double LowestFrequency(const ImpulseResponse& response) {
  if (response.is_complex()) return -0.5;
  // Four octaves below what the taps can resolve, nothing changes any more. A long filter at an
  // audio rate is followed down to 10 Hz.
  const double widest = std::clamp(response.sample_rate_hz() / 20, 2400.0, 20000.0);
  return 0.5 / std::clamp(8.0 * static_cast<double>(response.tap_count()), 100.0, widest);
}

std::vector<Spectrum> SpectraOf(const std::vector<ImpulseResponse>& responses) {
  const Analyzer analyzer(responses.front().tap_count());
  std::vector<Spectrum> spectra(responses.size());
  std::vector<std::vector<BandMeans>> means(responses.size());
  for (size_t i = 0; i < responses.size(); ++i) {
    spectra[i].bulk_delay = responses[i].BulkDelay();
    means[i] = analyzer.Bands(responses[i], spectra[i].bulk_delay);
  }
  const bool is_smoothed = std::ranges::any_of(means, IsBlurred);
  for (size_t i = 0; i < responses.size(); ++i) {
    spectra[i].bands = Describe(means[i], responses[i], is_smoothed);
    spectra[i].is_smoothed = is_smoothed;
  }
  return spectra;
}

}  // namespace faltung::plot
