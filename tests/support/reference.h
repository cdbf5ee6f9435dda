// Independent answers, and the means to compare with them. Signals are interleaved doubles.

#pragma once

#include <cstdint>
#include <random>
#include <type_traits>
#include <vector>

namespace faltung::testing {

using Signal = std::vector<double>;

// The most error that the engine may have, relative to the signal.
template <typename T>
inline constexpr double kMaxErrorDb = std::is_same_v<T, float> ? -120 : -280;

// The same draws on every standard library.
class Random {
 public:
  explicit Random(uint64_t seed) : engine_(seed) {}

  // Both ends included.
  int64_t Between(int64_t least, int64_t most);
  // As likely from 1 to 10 as from 100 to 1000.
  int64_t LogBetween(int64_t least, int64_t most);
  bool OneIn(int count) { return Between(1, count) == 1; }

  template <typename T>
  T Pick(std::initializer_list<T> choices) {
    return choices.begin()[Between(0, std::ssize(choices) - 1)];
  }

  // Within +-1, and exact in every sample format.
  Signal Noise(int64_t count);

 private:
  std::mt19937_64 engine_;
};

// A unit impulse at tap `at`.
Signal Impulse(int64_t at, int64_t tap_count);

// The full convolution of two mono signals, by the definition. Taps of zero take no time.
Signal Convolve(const Signal& x, const Signal& h);

// Frame `n` of that.
double ConvolveAt(const Signal& x, const Signal& h, int64_t n);

Signal ChannelOf(const Signal& signal, int channel, int channel_count);

double Rms(const Signal& signal);

// The energy of the difference over that of `expected`. Infinite if the lengths differ.
double ErrorDb(const Signal& actual, const Signal& expected);

// The magnitude of a filter's response at this many cycles per sample.
double GainDb(const Signal& taps, double frequency);

}  // namespace faltung::testing
