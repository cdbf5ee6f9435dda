// The arithmetic of changing a stream's rate by up / down.
//
// Let z be the convolution of the filter with the input, after up - 1 zeros are put between its
// frames. Output frame k is frame k * down + phase of z. Only every up-th tap meets input rather
// than zeros, and those taps are the output's polyphase branch:
//
//   output[k] = the sum over m of taps[FirstTap(k) + m * up] * input[NewestInput(k) - m]
//
// The branches repeat after a period, which for 160 / 147 has 147 inputs and 160 outputs.

#pragma once

#include <cstdint>
#include <numeric>

#include "server/dsp/memory/buffer.h"

namespace faltung::dsp {

struct RateChange {
  int64_t up = 1;
  int64_t down = 1;
  int64_t phase = 0;  // Less than `down`.

  bool is_identity() const { return up == 1 && down == 1; }
  int64_t period_inputs() const { return down / std::gcd(up, down); }
  int64_t period_outputs() const { return up / std::gcd(up, down); }

  int64_t NewestInput(int64_t output) const { return (output * down + phase) / up; }
  int64_t FirstTap(int64_t output) const { return (output * down + phase) % up; }
  // The length of the longest branch.
  int64_t BranchLength(int64_t tap_count) const { return CeilDiv(tap_count, up); }

  // How many outputs lie before this frame of z. Most streams are spared the division.
  int64_t OutputsBefore(int64_t frame) const {
    return down == 1 ? frame : CeilDiv(frame - phase, down);
  }
  // How many outputs these inputs complete, and the fewest inputs that complete so many outputs.
  int64_t OutputsFor(int64_t inputs) const { return OutputsBefore(inputs * up); }
  int64_t InputsFor(int64_t outputs) const {
    return outputs == 0 ? 0 : NewestInput(outputs - 1) + 1;
  }
};

}  // namespace faltung::dsp
