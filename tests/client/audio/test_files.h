// Builds small audio files byte by byte, and reads them back through AudioReader.

#pragma once

#include <gtest/gtest.h>

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "client/audio/reading/audio_reader.h"
#include "client/lib/status.h"
#include "tests/support/test_bytes.h"

namespace faltung::audio {

using testing::Source;

inline std::string Le(int64_t value, int size) {
  std::string bytes;
  for (int i = 0; i < size; ++i) bytes += static_cast<char>(value >> (8 * i));
  return bytes;
}

inline std::string Be(int64_t value, int size) {
  const std::string bytes = Le(value, size);
  return {bytes.rbegin(), bytes.rend()};
}

inline std::string Chunk(const std::string& id, const std::string& body) {
  return id + Le(std::ssize(body), 4) + body + std::string(body.size() % 2, '\0');
}

// Four samples of 16 bits, and the values that they stand for.
inline const std::string kShorts = Le(16384, 2) + Le(-32768, 2) + Le(8192, 2) + Le(-4096, 2);
inline const std::vector<double> kValues = {0.5, -1, 0.25, -0.125};

struct Wav {
  std::string data = kShorts;
  int codec = 1;
  int bits = 16;
  int channels = 1;
  int rate = 8000;
  std::optional<int64_t> stated_bytes;  // In place of the true size of `data`.
  std::string trailer;

  std::string Bytes() const {
    const int frame_bytes = channels * bits / 8;
    const std::string format = Le(codec, 2) + Le(channels, 2) + Le(rate, 4) +
                               Le(rate * frame_bytes, 4) + Le(frame_bytes, 2) + Le(bits, 2);
    const int64_t size = stated_bytes.value_or(std::ssize(data));
    return "RIFF" + Le(size == UINT32_MAX ? size : 36 + size + std::ssize(trailer), 4) + "WAVE" +
           Chunk("fmt ", format) + "data" + Le(size, 4) + data + trailer;
  }
};

// All that a reader has given by the end of its input.
struct Heard {
  AudioFormat audio;
  std::optional<int64_t> promised_frames;
  std::vector<double> samples;
  Metadata metadata;
  bool is_truncated = false;
  std::string warnings;
  int waits = 0;  // How often the reader has announced that it reads a pipe to its end.
};

inline absl::StatusOr<Heard> Hear(const std::string& bytes, Source source = Source::kFile,
                                  const std::optional<RawSignal>& raw = std::nullopt) {
  InputFile file(testing::DescriptorWith(bytes, source), "in");
  Heard heard;
  const ReadOptions options = {Precision::kDouble, [&](const Notice&) { ++heard.waits; }};
  ASSIGN_OR_RETURN(const auto reader, raw ? AudioReader::OpenRaw(file, *raw, "Some advice")
                                          : AudioReader::Open(file, options));
  heard.audio = reader->audio();
  heard.promised_frames = reader->frame_count();
  while (true) {
    ASSIGN_OR_RETURN(const auto frames, reader->Read(3));
    if (frames.empty()) break;
    AppendSamples(heard.audio.format, frames, heard.samples);
  }
  heard.metadata = reader->metadata();
  heard.is_truncated = reader->is_truncated();
  for (const Notice& notice : reader->notices()) {
    EXPECT_EQ(notice.level, Notice::Level::kWarning);
    heard.warnings += notice.text + "\n";
  }
  return heard;
}

}  // namespace faltung::audio
