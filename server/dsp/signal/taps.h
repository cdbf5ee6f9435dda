// A filter's coefficients as they were registered.

#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace faltung::dsp {

struct Taps {
  std::vector<double> values;  // Interleaved: tap 0 of every channel, then tap 1, and so on.
  int channel_count = 1;
  // At least so many channels are all zero, and need no memory for spectra.
  int silent_channel_count = 0;

  int64_t tap_count() const { return std::ssize(values) / channel_count; }
  int64_t bytes() const { return std::ssize(values) * static_cast<int64_t>(sizeof(double)); }
  double at(int64_t tap, int channel) const { return values[tap * channel_count + channel]; }

  // Whether the taps from `begin` up to `end` are all zero. Taps past the last count as zero.
  bool IsSilent(int channel, int64_t begin, int64_t end) const {
    const int64_t count = tap_count();
    for (int64_t tap = begin; tap < end && tap < count; ++tap) {
      if (at(tap, channel) != 0) return false;
    }
    return true;
  }

  // Returns the length of each channel's first `end` taps, without trailing zeros.
  std::vector<int64_t> LengthsWithin(int64_t end) const {
    std::vector<int64_t> lengths(channel_count);
    int unknown = channel_count;
    for (int64_t length = std::min(end, tap_count()); length > 0 && unknown > 0; --length) {
      for (int channel = 0; channel < channel_count; ++channel) {
        if (at(length - 1, channel) == 0 || lengths[channel] > 0) continue;
        lengths[channel] = length;
        --unknown;
      }
    }
    return lengths;
  }

  // Call this once the values are complete.
  void CountSilentChannels() {
    silent_channel_count = static_cast<int>(std::ranges::count(LengthsWithin(tap_count()), 0));
  }

  // Writes `count` of a channel's taps, from `begin` on, times `scale`; zeros past the last tap.
  template <typename T>
  void Copy(int channel, int64_t begin, int64_t count, double scale, T* out) const {
    const int64_t left = tap_count() - begin;
    for (int64_t i = 0; i < count; ++i) {
      out[i] = i < left ? static_cast<T>(at(begin + i, channel) * scale) : T{0};
    }
  }
};

}  // namespace faltung::dsp
