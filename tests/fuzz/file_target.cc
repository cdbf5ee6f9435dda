// The client's own readers: text, .npy, raw samples, and WAV on a pipe. An input is a byte that
// picks the reader's options, and then the file.

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "client/audio/audio_reader.h"
#include "client/filters/filter_file.h"
#include "tests/fuzz/target.h"

namespace faltung::fuzz {
namespace {

using namespace std::string_literals;

constexpr filters::TapLimits kLimits = {.max_taps = 300, .max_values = 1000};
constexpr size_t kMaxPipeBytes = 4096;

void Fill(int descriptor, std::string_view content) {
  Require(write(descriptor, content.data(), content.size()) == std::ssize(content),
          "the file can be written");
}

std::string PathOf(int descriptor) { return "/proc/self/fd/" + std::to_string(descriptor); }

bool TryFilter(std::string_view content, uint8_t choice) {
  filters::FilterFileOptions options = {.channel_count = choice & 3, .limits = kLimits};
  if ((choice & 4) != 0) options.raw_format = static_cast<audio::SampleFormat>((choice >> 4) % 5);
  const int file = memfd_create("filter", 0);
  Fill(file, content);
  const absl::StatusOr<filters::FilterData> filter = filters::ReadFilterFile(PathOf(file), options);
  close(file);
  if (!filter.ok()) return false;
  Require(filter->channel_count > 0 && !filter->taps.empty() &&
              filter->taps.size() % filter->channel_count == 0,
          "a filter has whole taps");
  Require(kLimits.Check(filter->tap_count(), std::ssize(filter->taps)).ok(),
          "a filter is within the limits");
  Require(std::all_of(filter->taps.begin(), filter->taps.end(),
                      [](double tap) { return std::isfinite(tap); }),
          "taps are finite");
  Require(std::isfinite(filter->sample_rate_hz) && filter->sample_rate_hz >= 0,
          "a rate is finite and not negative");
  return true;
}

bool TryPipe(std::string_view content) {
  std::array<int, 2> ends{};
  Require(pipe(ends.data()) == 0, "there is a pipe");
  const auto file = InputFile::Open(PathOf(ends[0]));
  Fill(ends[1], content.substr(0, kMaxPipeBytes));
  for (const int end : ends) close(end);
  Require(file.ok(), "the pipe opens");
  const auto reader = audio::AudioReader::Open(**file, audio::Precision::kFloat);
  if (!reader.ok()) return false;
  // A header may promise any number of frames of silence.
  for (int i = 0; i < 1000; ++i) {
    const auto chunk = (*reader)->Read(7);
    if (!chunk.ok() || chunk->empty()) return chunk.ok();
    const int64_t frame_bytes = (*reader)->audio().frame_bytes();
    Require(std::ssize(*chunk) % frame_bytes == 0 && std::ssize(*chunk) <= 7 * frame_bytes,
            "a chunk has whole frames, and no more than were asked for");
  }
  return true;
}

}  // namespace

std::vector<std::string> Seeds() {
  const std::string wav =
      "RIFF\x34\0\0\0WAVEfmt \x10\0\0\0\1\0\2\0\x40\x1f\0\0\0\x7d\0\0\4\0\x10\0"
      "data\x10\0\0\0"
      "0123456789abcdef"s;
  const std::string npy_header = "{'descr': '<f4', 'fortran_order': False, 'shape': (2, 2), }\n";
  return {
      "\0"s
      "0.5\r\n-1.5E-6\r\n+2\r\n",
      "\0"s
      "\xef\xbb\xbf# note\nleft;right\n0,5;0,25\n\"1,5\";\xe2\x88\x92"
      "3\n",
      "\0"s
      "\xff\xfe"
      "1\0\t\0"
      "7\0\n\0"
      "4\0\t\0"
      "2\0"s,
      "\0"s
      "array([[1., 2.],\n       [3., 4.]])",
      "\0"s
      "% FIR\nNumerator:\n0.25\n0.5\n",
      "\0"s
      "b0 = 0.25,\nb1 = 0.5,\n",
      "\0"s
      "restype,fir\nfs,320000.0\ntaps,(1+2j),(3-4e-2j)\n",
      "\0"s
      "* Impulse Response data saved by REW\n2 // Response length\n1.25E-4 // Sample interval "
      "(seconds)\n* Data start\n1\n2\n",
      "\0"s
      "\x93NUMPY\1\0"s +
          static_cast<char>(npy_header.size()) + '\0' + npy_header + "0123456789abcdef",
      "\x06"s
      "0123456789abcdef",
      '\0' + wav,
      '\x08' + wav};
}

bool Try(const std::string& input) {
  if (input.empty()) return false;
  const std::string_view content = std::string_view(input).substr(1);
  return (input[0] & 8) != 0 ? TryPipe(content) : TryFilter(content, input[0]);
}

}  // namespace faltung::fuzz
