// One float stream on a filter of noise, fed from memory: what a server does for a chunk, less
// gRPC.

#pragma once

#include <array>
#include <cmath>
#include <cstdint>
#include <ctime>
#include <memory>
#include <span>
#include <vector>

#include "server/dsp/kernels/denormals.h"
#include "tests/support/stream_harness.h"

namespace faltung::testing {

// Of all threads.
inline double CpuNanoseconds() {
  timespec time{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
  return 1e9 * static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_nsec);
}

// Noise of unit energy that is exact as floats.
inline Signal BenchTaps(int64_t tap_count) {
  Signal taps = Random(tap_count).Noise(tap_count);
  for (double& tap : taps)
    tap = static_cast<float>(tap * std::sqrt(3 / static_cast<double>(tap_count)));
  return taps;
}

class StreamRig {
 public:
  StreamRig(StreamHarness& harness, const session::StreamConfig& config, int64_t number = 0)
      : stream_(Must(session::Stream::Open(config, harness.context(), number))) {}
  StreamRig(StreamHarness& harness, const std::string& filter, int channels, int64_t chunk_frames,
            int64_t number = 0)
      : StreamRig(harness,
                  {.filter = filter, .channel_count = channels, .chunk_frames_hint = chunk_frames},
                  number) {}

  session::Stream& stream() { return *stream_; }

  // Gives the number of samples in `out`.
  int64_t Process(std::span<const float> in, float* out) {
    const std::array chunk = {std::as_bytes(in)};
    stream_->Push(chunk);
    const int64_t count = stream_->max_output_frames() * stream_->info().output_channel_count;
    std::span<std::byte> room = std::as_writable_bytes(std::span(out, count));
    while (stream_->has_work()) room = room.subspan(Must(stream_->Work(room)).bytes);
    return count;
  }

 private:
  std::unique_ptr<session::Stream> stream_;
};

}  // namespace faltung::testing
