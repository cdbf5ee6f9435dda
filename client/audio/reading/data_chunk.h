// Reads the bytes of the samples that follow a header, from a file or as they come through a pipe.
//
// The size in the header is not trusted. It may be a placeholder, or too small because the recorder
// crashed or the size wrapped at 4 GiB. Then the samples reach to the next chunk, tag or file.

#ifndef FALTUNG_CLIENT_AUDIO_READING_DATA_CHUNK_H_
#define FALTUNG_CLIENT_AUDIO_READING_DATA_CHUNK_H_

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
  // The file stands at the first sample. Without a header, all the rest of it is samples. What is
  // wrong with the size is noted in `part`.
  DataChunk(InputFile& file, const std::optional<SampleHeader>& header, int64_t frame_bytes,
            Part& part);

  // Fills the start of `out` with whole frames, and gives their size, which is 0 at the end.
  absl::StatusOr<int64_t> Read(std::span<std::byte> out);

  // Passes over all the samples of a file that can seek, and gives their size.
  absl::StatusOr<int64_t> SkipAll();

 private:
  absl::Status PassStatedEnd();
  absl::StatusOr<size_t> FindEnd(std::span<const std::byte> bytes);

  InputFile& file_;
  std::optional<SampleHeader> header_;
  int64_t frame_bytes_;
  Part& part_;
  std::optional<int64_t> stated_bytes_;  // That are still to come.
  bool is_stale_ = false;
  bool has_ended_ = false;
  int64_t bytes_read_ = 0;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_READING_DATA_CHUNK_H_
