// Vector loops over runs of real samples. Stateless, so any thread may call them. Pointers need no
// alignment.

#pragma once

#include <cstdint>
#include <span>

namespace faltung::dsp {

// How many values past the end of its input AddFir may load. They do not reach the result.
inline constexpr int64_t kFirOverread = 16;

template <typename T>
class SignalKernels {
 public:
  // The kernels for the best instruction set that this processor has.
  static const SignalKernels& Best();

  // out += in
  virtual void Add(const T* in, int64_t count, T* out) const = 0;

  // out = in, then in = 0
  virtual void Drain(T* in, int64_t count, T* out) const = 0;

  // samples *= gain
  virtual void Scale(T gain, int64_t count, T* samples) const = 0;

  // out += gain * in
  virtual void AddScaled(const T* in, T gain, int64_t count, T* out) const = 0;

  // samples *= weights
  virtual void Multiply(const T* weights, int64_t count, T* samples) const = 0;

  // to[i] = (1 - g) from[i] + g to[i], where g = (done + i + 1) / length
  virtual void Crossfade(const T* from, int64_t done, int64_t length, int64_t count,
                         T* to) const = 0;

  // out[i] += the sum over k of taps[k] * in[i - k]
  virtual void AddFir(const T* in, std::span<const T> taps, int64_t count, T* out) const = 0;

 protected:
  ~SignalKernels() = default;
};

}  // namespace faltung::dsp
