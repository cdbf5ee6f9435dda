// The input of every stream of a load test, and the output that it must give. Immutable.
//
// All streams loop over one table of noise, each from a place of its own, so that sending costs
// no copy and any past sample can be looked up.

#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "faltung/client.h"

namespace faltung::load {

class Signal {
 public:
  // The filter must fit a stream of this many channels.
  Signal(const DownloadedFilter& filter, int channel_count, int64_t chunk_frames);

  int output_count() const { return static_cast<int>(outputs_.size()); }

  // The chunk that starts at this frame of this stream, interleaved.
  std::span<const float> Chunk(int stream, int64_t frame) const;

  // Whether `actual` is the right sample for this stream, frame and output channel, by a direct dot
  // product with the taps.
  bool IsRight(int stream, int64_t frame, int output, float actual) const;

  // The most multiplications that IsRight takes.
  int64_t products_per_check() const { return products_per_check_; }

 private:
  struct Path {
    int input;
    int filter_channel;
  };
  struct Output {
    std::vector<Path> paths;
    double tolerance = 0;
  };

  int channel_count_;
  int64_t chunk_frames_;
  std::vector<float> interleaved_;          // The loop of noise, and then its first chunk again.
  std::vector<std::vector<float>> planar_;  // The loop of noise, by channel.
  std::vector<std::vector<double>> reverse_taps_;  // For each filter channel, the last tap first.
  std::vector<Output> outputs_;
  int64_t products_per_check_;
};

// Decaying noise of about unit energy in each channel, interleaved.
std::vector<double> MakeRoomResponse(int64_t tap_count, int channel_count);

}  // namespace faltung::load
