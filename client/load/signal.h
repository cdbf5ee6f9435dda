// The input of every stream of a load test, and the output that it must give. Immutable.
//
// All streams loop over one table of noise, each from a place of its own, so that sending costs
// no copy and any past sample can be looked up.

#pragma once

#include <grpcpp/support/slice.h>

#include <cstdint>
#include <span>
#include <vector>

#include "faltung/client.h"

namespace faltung::load {

class Signal {
 public:
  Signal(int channel_count, int64_t chunk_frames);
  virtual ~Signal() = default;

  virtual int output_count() const = 0;

  // Appends a stream's chunk of this number to `slices`, and returns its size in bytes.
  virtual size_t AppendChunk(int stream, int64_t chunk, std::vector<grpc::Slice>& slices) const;

  virtual bool CanCheck(int /*output*/) const { return true; }
  // Whether `actual` is the right sample for this stream, frame and output, by a direct dot product
  // with the taps.
  virtual bool IsRight(int stream, int64_t frame, int output, float actual) const = 0;
  // About how many multiplications IsRight takes.
  virtual int64_t products_per_check() const = 0;

 protected:
  int64_t chunk_frames() const { return chunk_frames_; }
  // One channel of a stream's input, from this frame to the end of the loop.
  std::span<const float> Noise(int stream, int64_t frame, int channel) const;
  // The largest error allowed in an output whose taps have this sum of squares.
  static double ToleranceFor(double energy);

 private:
  int channel_count_;
  int64_t chunk_frames_;
  std::vector<float> interleaved_;          // The loop of noise, and then its first chunk again.
  std::vector<std::vector<float>> planar_;  // The loop of noise, by channel.
};

// For streams through a filter.
class FilterSignal final : public Signal {
 public:
  // The filter must fit a stream of this many channels.
  FilterSignal(const DownloadedFilter& filter, int channel_count, int64_t chunk_frames);

  int output_count() const override { return static_cast<int>(outputs_.size()); }
  bool IsRight(int stream, int64_t frame, int output, float actual) const override;
  int64_t products_per_check() const override { return products_per_check_; }

 private:
  struct Path {
    int input;
    int filter_channel;
  };
  struct Output {
    std::vector<Path> paths;
    double tolerance = 0;
  };

  std::vector<std::vector<double>> reverse_taps_;  // For each filter channel, the last tap first.
  std::vector<Output> outputs_;
  int64_t products_per_check_;
};

// Decaying noise of about unit energy in each channel, interleaved.
std::vector<double> MakeRoomResponse(int64_t tap_count, int channel_count);

}  // namespace faltung::load
