// Reads the bytes of the samples that follow a header, from a file or as they come through a pipe.
//
// The size in the header is not trusted. It may be a placeholder, or too small because the recorder
// crashed or the size wrapped at 4 GiB. Then the samples reach to the next chunk, tag or file.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "client/audio/formats/chunks.h"
#include "client/audio/reading/decoder.h"
#include "client/common/input_file.h"

namespace faltung::audio {

class DataChunk {
 public:
  // The file stands at the first sample. `part` gets the faults that are found, and the trailer.
  DataChunk(InputFile& file, const SampleHeader& header, int64_t frame_bytes, Part& part)
      : file_(file), header_(header), frame_bytes_(frame_bytes), part_(part) {}

  // Fills the start of `out` with whole frames, and gives their size. After the last frame it reads
  // the trailer, and gives 0.
  absl::StatusOr<int64_t> Read(std::span<std::byte> out);

  // Passes over the samples and the trailer of a file that can seek, and gives the samples' size.
  absl::StatusOr<int64_t> SkipAll();

 private:
  absl::StatusOr<int64_t> ReadFrames(std::span<std::byte> out);
  // Decides whether the samples really end where the header says.
  absl::Status PassStatedEnd();
  // Gives how many of the bytes just read are samples, and puts the others back.
  absl::StatusOr<size_t> FindEnd(std::span<const std::byte> bytes);

  InputFile& file_;
  SampleHeader header_;
  int64_t frame_bytes_;
  Part& part_;
  // The bytes that the header still promises. Unset if the end must be found by looking for it.
  std::optional<int64_t> stated_bytes_ = header_.data_bytes;
  // Whether any further frame proves that the header's size is too small.
  bool is_past_stated_end_ = header_.is_unfinished;
  bool has_ended_ = false;
  int64_t bytes_read_ = 0;
};

}  // namespace faltung::audio
