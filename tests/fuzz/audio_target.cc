// Signal files: telling their format, finding their parts, and carrying their metadata to an
// output. An input is a byte that picks raw samples or else the output's container, and then the
// file.

#include <array>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <optional>
#include <sstream>

#include "client/audio/raw/sigmf.h"
#include "client/audio/reading/audio_reader.h"
#include "client/audio/writing/audio_writer.h"
#include "tests/fuzz/target.h"
#include "tests/support/temporary_folder.h"
#include "tests/support/test_bytes.h"

namespace faltung::fuzz {
namespace {

using namespace std::string_literals;
using testing::Source;

constexpr std::array kExtensions = {".wav",  ".flac", ".aiff", ".caf", ".mp3",
                                    ".opus", ".rf64", ".w64",  ".au",  ".ogg"};
constexpr char kRawChoice = '\xff';

struct Signal {
  std::vector<double> samples;
  audio::Metadata metadata;
};

std::optional<Signal> ReadSignal(std::string_view content, Source source, bool is_raw) {
  // A header may promise any number of frames of silence.
  constexpr size_t kMaxSamples = 100000;
  constexpr int64_t kChunkFrames = 77;
  InputFile file(testing::DescriptorWith(content, source), "the input");
  const auto opened = is_raw ? audio::AudioReader::OpenRaw(
                                   file, {audio::RawTypesByName().at("s24")}, "Leave --format out")
                             : audio::AudioReader::Open(file, {audio::Precision::kDouble});
  if (!opened.ok()) return std::nullopt;
  audio::AudioReader& reader = **opened;
  const int64_t frame_bytes = reader.audio().frame_bytes();
  Require(frame_bytes > 0, "there is a channel");
  Signal signal;
  while (signal.samples.size() < kMaxSamples) {
    const auto chunk = reader.Read(kChunkFrames);
    if (!chunk.ok()) return std::nullopt;
    if (chunk->empty()) break;
    Require(
        std::ssize(*chunk) % frame_bytes == 0 && std::ssize(*chunk) <= kChunkFrames * frame_bytes,
        "a chunk has whole frames, and no more than were asked for");
    audio::AppendSamples(reader.audio().format, *chunk, signal.samples);
  }
  signal.metadata = reader.metadata();
  return signal;
}

// A short stereo file with this metadata.
std::string MakeFile(const std::string& extension, const audio::Metadata& metadata) {
  static const testing::TemporaryFolder folder;
  const std::string path = folder / ("out" + extension);
  const std::vector<int16_t> samples(60, 1000);
  const auto destination =
      audio::ChooseDestination(path, audio::SampleFormat::kS16, audio::Header::kWav);
  const auto writer = audio::AudioWriter::Create(destination.value(), 2, 8000, 30, metadata);
  Require(writer.ok() && (*writer)->Write(std::as_bytes(std::span(samples))).ok() &&
              (*writer)->Finish().ok(),
          "no metadata keeps an output from being written");
  std::ostringstream content;
  content << std::ifstream(path).rdbuf();
  return content.str();
}

// A seed that leads the fuzzer to SigMF's JSON, and to the raw samples that the JSON describes.
std::string SigmfArchive(const std::string& type) {
  const std::string meta =
      R"({"global": {"core:datatype": ")" + type +
      R"(", "core:sample_rate": 2e6, "core:num_channels": 1, "core:offset": 1, "core:trailing_bytes": 2},
      "captures": [{"core:sample_start": 1}, {"core:sample_start": 3, "core:header_bytes": 6}],
      "annotations": [{"core:sample_start": 2, "core:sample_count": 9}]})";
  using testing::TarEntry;
  return TarEntry("x", "23 path=r/r.sigmf-data\n", 'x') + TarEntry("r", std::string(40, 'q')) +
         TarEntry("r/r.sigmf-meta", meta);
}

}  // namespace

std::vector<std::string> Seeds() {
  const audio::Metadata metadata = {.layout = {.channel_count = 2, .mask = 0xc},
                                    .tags = {{"TITLE", {"Tune"}}},
                                    .pictures = {{3, "image/png", "", "pixels"}},
                                    .chunks = {{audio::Container::kWav, "bext", "Take 1"}}};
  std::vector<std::string> seeds = {kRawChoice + "0123456789ab"s};
  for (size_t i = 0; i < kExtensions.size(); ++i) {
    // Only the first three outputs are quick to make.
    const auto choice = static_cast<char>(i % 3);
    const std::string plain = MakeFile(kExtensions[i], {});
    seeds.push_back(choice + MakeFile(kExtensions[i], metadata));
    seeds.push_back((choice + plain).append(plain));
  }
  const std::string wav = '\0' + MakeFile(".wav", {});
  const std::string ape_frame = "APETAGEX\xd0\7\0\0\x2f\0\0\0\1\0\0\0\0\0\0\x80\0\0\0\0\0\0\0\0"s;
  // 24 bits in 4 bytes: the fields from the bytes per second to the bits.
  seeds.push_back(std::string(wav).replace(29, 8, "\0\xfa\0\0\x08\0\x18\0"s));
  seeds.push_back(wav + "stale samples follow");
  seeds.push_back(wav.substr(0, 41) +
                  "\xff\xff\xff\xff"
                  "0123LIST\x0e\0\0\0INFOINAM\2\0\0\0a\0"s);
  seeds.push_back(wav + ape_frame + "\1\0\0\0\0\0\0\0Title\0a"s + ape_frame + "TAG" +
                  std::string(125, 'a'));
  for (const char* type : {"cu8", "ci16_be", "ru32_le"}) seeds.push_back('\0' + SigmfArchive(type));
  return seeds;
}

bool Try(const std::string& input) {
  // ffmpeg is not under test here, and would take a tenth of a second for each input.
  [[maybe_unused]] static const int kHasNoPath = setenv("PATH", "/nonexistent", 1);
  if (input.empty()) return false;
  const std::string_view content = std::string_view(input).substr(1, testing::kPipeCapacity);
  const bool is_raw = input[0] == kRawChoice;
  const std::optional<Signal> from_file = ReadSignal(content, Source::kFile, is_raw);
  const std::optional<Signal> from_pipe = ReadSignal(content, Source::kPipe, is_raw);
  if (!from_file || !from_pipe) return false;
  const std::vector<double>& samples = from_file->samples;
  // NaNs are equal only as bytes.
  Require(samples.size() == from_pipe->samples.size() &&
              (samples.empty() || std::memcmp(samples.data(), from_pipe->samples.data(),
                                              samples.size() * sizeof(double)) == 0),
          "a file and a pipe give the same samples");
  const audio::Metadata retimed = from_file->metadata.Retimed({3, 2, 1});
  Require(audio::DescribeAsSigmf({}, 4, retimed).find("\"rf32_le\"") != std::string::npos,
          "any metadata gives a recording");
  const std::string output = MakeFile(
      kExtensions[static_cast<uint8_t>(input[0]) % kExtensions.size()], from_file->metadata);
  const std::optional<Signal> again = ReadSignal(output, Source::kFile, false);
  // A malformed chunk is copied as it is.
  Require(!from_file->metadata.chunks.empty() || (again && !again->samples.empty()),
          "an output can be read, whatever its tags");
  return true;
}

}  // namespace faltung::fuzz
