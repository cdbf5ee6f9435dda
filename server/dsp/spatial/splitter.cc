#include "server/dsp/spatial/splitter.h"

#include <algorithm>
#include <cmath>
#include <span>

namespace faltung::dsp {
namespace {

// Up to about this frequency, hearing goes by the delay between the ears.
constexpr double kDelayBandHz = 1500;
// Notches are filled up to this share of the largest magnitude, since deeper ones ring for long.
constexpr double kMagnitudeFloor = 1e-4;
// The polarity is decided from about so many directions.
constexpr int64_t kPolaritySamples = 64;

// Bins are at most 50 Hz apart at any usual rate, so that the band of the delay has enough.
int64_t FftSizeFor(double frame_count, double rate) {
  return FastFftSize(std::llround(std::max(frame_count, std::clamp(rate / 50, 64.0, 16384.0))));
}

// The magnitudes are read between these bins, so they are four times as dense as the taps need.
int64_t MeasuredSize(const Bank& bank) {
  return FftSizeFor(4 * static_cast<double>(bank.tap_count()), bank.sample_rate_hz);
}

// The cepstrum wraps around at this size, which must be long beside the taps that are kept.
int64_t MinimumPhaseSize(const Bank& bank, const ResponseFormat& format) {
  const double measured_frames =
      static_cast<double>(bank.tap_count()) * format.sample_rate_hz / bank.sample_rate_hz;
  const auto kept_frames = static_cast<double>(format.tap_count);
  return FftSizeFor(std::clamp(2 * measured_frames, 4 * kept_frames, 64 * kept_frames),
                    format.sample_rate_hz);
}

double* Parts(Buffer<std::complex<double>>& bins) { return reinterpret_cast<double*>(bins.data()); }

}  // namespace

void SplitResponse::Add(const SplitResponse& other, double weight) {
  for (size_t i = 0; i < taps.size(); ++i) taps[i] += static_cast<float>(weight) * other.taps[i];
  left_delay += weight * other.left_delay;
}

Splitter::Ears::Ears(int64_t size, double sample_rate_hz)
    : rate(sample_rate_hz), fft(size), samples(size), scratch(fft.bin_count()) {
  for (auto& ear : bins) ear = Buffer<std::complex<double>>(fft.bin_count());
}

void Splitter::Ears::Forward(int ear) { fft.Forward(samples.data(), Parts(bins[ear])); }
void Splitter::Ears::Inverse() { fft.Inverse(Parts(scratch), samples.data()); }

void Splitter::Ears::Correlate(double polarity) {
  const double step = rate / static_cast<double>(fft.size()) / kDelayBandHz;
  for (int64_t k = 0; k < fft.bin_count(); ++k) {
    // Both ears go forwards and backwards through a Butterworth low-pass of order 4.
    const double frequency = static_cast<double>(k) * step;
    const double low_pass = frequency < 4 ? 1 / (1 + std::pow(frequency, 8)) : 0;
    scratch[k] = bins[0][k] * std::conj(bins[1][k]) * (polarity * low_pass * low_pass);
  }
  Inverse();
}

double Splitter::Ears::LeftDelay(double polarity) {
  Correlate(polarity);
  const int64_t size = fft.size();
  const int64_t peak = std::max_element(samples.data(), samples.data() + size) - samples.data();
  // A parabola through the peak and its neighbours gives the fraction of a frame.
  const double before = samples[(peak + size - 1) % size];
  const double after = samples[(peak + 1) % size];
  const double bend = before - 2 * samples[peak] + after;
  const double fraction = bend < 0 ? (before - after) / (2 * bend) : 0;
  return (static_cast<double>(2 * peak < size ? peak : peak - size) + fraction) / rate;
}

Splitter::Splitter(const Bank& bank, const ResponseFormat& format)
    : bank_(bank),
      tap_count_(format.tap_count),
      measured_(MeasuredSize(bank), bank.sample_rate_hz),
      minimum_(MinimumPhaseSize(bank, format), format.sample_rate_hz) {
  // With one ear inverted, the correlations' deepest troughs are larger than their peaks.
  double balance = 0;
  const int64_t step = CeilDiv(bank.direction_count(), kPolaritySamples);
  for (int64_t direction = 0; direction < bank.direction_count(); direction += step) {
    TransformMeasured(direction);
    measured_.Correlate(1);
    const auto [trough, peak] =
        std::ranges::minmax(std::span(measured_.samples.data(), measured_.samples.size()));
    balance += peak + trough;
  }
  if (balance < 0) polarity_ = -1;
}

int64_t Splitter::BytesFor(const Bank& bank, const ResponseFormat& format) {
  int64_t bytes = 0;
  for (const int64_t size : {MeasuredSize(bank), MinimumPhaseSize(bank, format)}) {
    bytes += RealFft<double>::BytesFor(size) + RealFft<double>::ScratchBytesFor(size) +
             4 * Buffer<double>::BytesFor(size + 2);
  }
  return bytes;
}

SplitResponse Splitter::Split(int64_t direction) {
  TransformMeasured(direction);
  SplitResponse response(tap_count_);
  const double scale = 1 / static_cast<double>(minimum_.fft.size());
  for (int ear = 0; ear < kEars; ++ear) {
    MakeMinimumPhase(ear);
    std::copy_n(minimum_.bins[ear].data(), minimum_.fft.bin_count(), minimum_.scratch.data());
    minimum_.Inverse();
    for (int64_t k = 0; k < tap_count_; ++k) {
      response.taps[ear * tap_count_ + k] = static_cast<float>(minimum_.samples[k] * scale);
    }
  }
  // The minimum phases differ too, and so have a delay of their own.
  response.left_delay = (measured_.LeftDelay(polarity_) - minimum_.LeftDelay(1)) * minimum_.rate;
  return response;
}

void Splitter::TransformMeasured(int64_t direction) {
  const int64_t count = bank_.tap_count();
  for (int ear = 0; ear < kEars; ++ear) {
    for (int64_t k = 0; k < measured_.fft.size(); ++k) {
      measured_.samples[k] = k < count ? bank_.taps[(direction * count + k) * kEars + ear] : 0;
    }
    measured_.Forward(ear);
  }
}

// The logarithm of a minimum-phase spectrum has a causal inverse transform, the cepstrum. So the
// cepstrum of the magnitudes is folded onto its causal half, and transformed back.
void Splitter::MakeMinimumPhase(int ear) {
  const int64_t size = minimum_.fft.size();
  const int64_t last = measured_.fft.bin_count() - 1;
  const double step = minimum_.rate / measured_.rate * static_cast<double>(measured_.fft.size()) /
                      static_cast<double>(size);
  const auto power = [&](int64_t bin) { return std::norm(measured_.bins[ear][bin]); };
  double floor = 1e-300;
  for (int64_t bin = 0; bin <= last; ++bin) {
    floor = std::max(floor, power(bin) * kMagnitudeFloor * kMagnitudeFloor);
  }
  for (int64_t k = 0; k < minimum_.fft.bin_count(); ++k) {
    // Above the bank's own band, the last magnitude goes on.
    const double at = std::fmin(static_cast<double>(k) * step, static_cast<double>(last));
    const int64_t bin = std::min(static_cast<int64_t>(at), last - 1);
    const double between = std::lerp(power(bin), power(bin + 1), at - static_cast<double>(bin));
    minimum_.scratch[k] = std::log(std::max(between, floor)) / 2 / static_cast<double>(size);
  }
  minimum_.Inverse();
  for (int64_t k = 1; 2 * k < size; ++k) {
    minimum_.samples[k] *= 2;
    minimum_.samples[size - k] = 0;
  }
  minimum_.Forward(ear);
  for (int64_t k = 0; k < minimum_.fft.bin_count(); ++k) {
    minimum_.bins[ear][k] = std::exp(minimum_.bins[ear][k]);
  }
}

}  // namespace faltung::dsp
