// The first stage of a stream: from chunks of bytes, cut anywhere, to checked frames.

#pragma once

#include <absl/status/status.h>

#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "server/dsp/kernels/format_kernels.h"
#include "server/dsp/memory/buffer.h"

namespace faltung::session {

// The bytes of one chunk, in the pieces in which the network delivered them.
using Chunk = std::span<const std::span<const std::byte>>;

template <typename T>
class Decoder {
 public:
  Decoder(dsp::SampleFormat format, int channel_count);

  // Takes the next chunk, which must stay valid for as long as frames are available. All frames of
  // the chunk before must have been read.
  void Push(Chunk chunk);

  int64_t frames_available() const { return frames_available_; }
  int64_t frames_read() const { return frames_read_; }

  // Decodes the next frames, which must be available. Fails on NaN and infinity.
  absl::Status Read(const dsp::Planar<T>& out);

  // Fails if the input so far ends within a frame.
  absl::Status CheckEnd() const;

 private:
  void NextPiece();
  // Fills partial_ as far as the chunk allows.
  void GatherFrame();
  // Decodes whole frames from `bytes`. True means that all are finite.
  bool Convert(const std::byte* bytes, const dsp::Planar<T>& out) const;

  dsp::SampleFormat format_;
  int64_t frame_bytes_;
  std::span<const std::byte> piece_;  // What is left of the current piece.
  Chunk later_pieces_;
  std::vector<std::byte> partial_;  // The start of a frame that lies across pieces or chunks.
  int64_t frames_available_ = 0;
  int64_t frames_read_ = 0;
};

}  // namespace faltung::session
