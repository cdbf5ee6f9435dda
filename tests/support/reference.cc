#include "tests/support/reference.h"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numbers>

namespace faltung::testing {

int64_t Random::Between(int64_t least, int64_t most) {
  return least + static_cast<int64_t>(engine_() % static_cast<uint64_t>(most - least + 1));
}

int64_t Random::LogBetween(int64_t least, int64_t most) {
  const double share = static_cast<double>(Between(0, 1000)) / 1000;
  const double ratio = static_cast<double>(most) / static_cast<double>(least);
  return std::llround(static_cast<double>(least) * std::pow(ratio, share));
}

Signal Random::Noise(int64_t count) {
  Signal noise(count);
  for (double& sample : noise) sample = static_cast<double>(Between(-32767, 32767)) / 32768;
  return noise;
}

Signal Impulse(int64_t at, int64_t tap_count) {
  Signal taps(tap_count);
  taps[at] = 1;
  return taps;
}

Signal Convolve(const Signal& x, const Signal& h) {
  if (x.empty()) return {};
  Signal y(x.size() + h.size() - 1);
  for (size_t k = 0; k < h.size(); ++k) {
    if (h[k] == 0) continue;
    for (size_t n = 0; n < x.size(); ++n) y[n + k] += h[k] * x[n];
  }
  return y;
}

double ConvolveAt(const Signal& x, const Signal& h, int64_t n) {
  long double sum = 0;
  const int64_t last = std::min<int64_t>(n, std::ssize(h) - 1);
  for (int64_t k = std::max<int64_t>(0, n - std::ssize(x) + 1); k <= last; ++k) {
    sum += h[k] * x[n - k];
  }
  return static_cast<double>(sum);
}

Signal ChannelOf(const Signal& signal, int channel, int channel_count) {
  Signal samples;
  for (size_t i = channel; i < signal.size(); i += channel_count) samples.push_back(signal[i]);
  return samples;
}

double Rms(const Signal& signal) {
  double energy = 0;
  for (const double sample : signal) energy += sample * sample;
  return signal.empty() ? 0 : std::sqrt(energy / static_cast<double>(signal.size()));
}

double ErrorDb(const Signal& actual, const Signal& expected) {
  if (actual.size() != expected.size()) return HUGE_VAL;
  Signal error(actual.size());
  std::transform(actual.begin(), actual.end(), expected.begin(), error.begin(), std::minus());
  return Rms(error) == 0 ? -HUGE_VAL : 20 * std::log10(Rms(error) / Rms(expected));
}

double GainDb(const Signal& taps, double frequency) {
  std::complex<double> sum;
  for (size_t k = 0; k < taps.size(); ++k) {
    sum += taps[k] * std::polar(1.0, -2 * std::numbers::pi * frequency * static_cast<double>(k));
  }
  return 20 * std::log10(std::abs(sum));
}

}  // namespace faltung::testing
