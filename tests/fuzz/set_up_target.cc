// The readers of set-ups. An input is a byte that picks the signal, and then the set-up. Any name
// leads to a file in memory: a WAV, raw samples, or the set-up itself.

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "client/filters/files/filter_file.h"
#include "client/filters/setups/named_files.h"
#include "tests/fuzz/target.h"

namespace faltung::fuzz {
namespace {

using namespace std::string_literals;

constexpr filters::TapLimits kLimits = {.max_taps = 600, .max_values = 4000};

int InMemory(std::string_view content) {
  const int descriptor = memfd_create("set-up", 0);
  Require(pwrite(descriptor, content.data(), content.size(), 0) == std::ssize(content),
          "the file can be written");
  return descriptor;
}

class MemoryFiles : public filters::FileSource {
 public:
  explicit MemoryFiles(std::string_view set_up) : set_up_(set_up) {}

  bool Has(const std::string& path) const override { return path.find("no") == std::string::npos; }
  std::vector<std::string> List(const std::string& /*folder*/) const override {
    return {"a.wav", "IR"};
  }
  absl::StatusOr<std::unique_ptr<InputFile>> Open(const std::string& path) override {
    // Four stereo frames at 2000 Hz.
    const std::string wav =
        "RIFF\x34\0\0\0WAVEfmt \x10\0\0\0\1\0\2\0\xd0\7\0\0\x40\x1f\0\0\4\0\x10\0data\x10\0\0\0"s
        "0123456789abcdef";
    const std::string content = path.ends_with(".wav")    ? wav
                                : path.ends_with(".self") ? std::string(set_up_)
                                : path.ends_with(".txt")  ? "Preamp: -3 dB\n"
                                                          : "0.5\n-1\n0.25\n0.1\n";
    return std::make_unique<InputFile>(InMemory(content), path);
  }

 private:
  std::string_view set_up_;
};

absl::StatusOr<filters::FilterData> PretendToResample(filters::FilterData filter, double to_hz) {
  filter.taps.insert(filter.taps.begin(), 3, 0.125);
  filter.lead = 3;
  filter.sample_rate_hz = to_hz;
  return filter;
}

}  // namespace

std::vector<std::string> Seeds() {
  const auto camilla = [](char signal, const std::string& a, const std::string& b) {
    return signal + R"(devices: {samplerate: 2000, capture: {channels: 2}}
pipeline:
- {type: Filter, channels: [0], names: [a, b]}
filters:
  a: {type: )"s +
           a + "}\n  b: {type: " + b + "}\n";
  };
  return {
      '\1' + "Convolution: a.wav\nCopy: X=L+0.5*R R=-6dB*2\nChannel: X\nDelay: 2 ms\nCopy: L=X\n"s,
      '\2' + R"(Stage: pre-mix
Include: sub\b.txt
Filter: ON IIR Order 3 Coefficients 1 0 0 1 1 0.5 0 0.1)"s,
      '\0' + R"seed(Device: A b; c
Eval: g = {1, 2}; s = "x" + deviceName
If: sampleRate > 9 and not(g[0] == 2)
Preamp: `-sizeof(regexSearch("(x)", s))` dB
ElseIf: 1
Include: a.self
Else:
EndIf:)seed"s,
      camilla(1, "Conv, parameters: {type: Wav, filename: /x/$samplerate$.wav, channel: 1}",
              "Delay, parameters: {delay: 2.3, unit: samples, subsample: true}"),
      camilla(5, "Conv, parameters: {type: Raw, filename: t, format: TEXT, read_bytes_lines: 3}",
              "DiffEq, parameters: {a: [1, 0.5], b: [1, 2, 3]}"),
      camilla(1, "Conv, parameters: {type: File, filename: t, format: S16LE, skip_bytes_lines: 2}",
              "BiquadCombo, parameters: {type: ButterworthLowpass, freq: 500, order: 3}"),
      camilla(1, "Biquad, parameters: {type: GeneralNotch, freq_z: 500, freq_p: 400, q_p: 1}",
              "BiquadCombo, parameters: {type: GraphicEqualizer, gains: [0, 1]}"),
      '\1' + R"(mixers:
  m:
    channels: {in: 2, out: 1}
    mapping:
    - {dest: 0, sources: [&s {channel: 1, gain: -6, inverted: true}, *s]}
pipeline:
- type: Mixer
  name: m)"s,
      '\5' + "2000 2 2 3\n0 1\n0 2.5\nC:\\IR\\a.wav\n1\n0.0 -1.5\n1.0\nb.pcm\n0\n1.0\n0.25 1.0\n"s,
      '\5' + R"(/convolver/new 2 2 64 300
/cd "a b"
/impulse/read 1 1 0.5 3 1 2 2 a.wav
/impulse/copy 2 2 1 1
/impulse/dirac 1 1 1 9
/impulse/hilbert 1 2 1 40 64)"s};
}

bool Try(const std::string& input) {
  if (input.empty()) return false;
  const std::string_view text = std::string_view(input).substr(1);
  MemoryFiles files(text);
  const filters::FilterFileOptions options = {
      .limits = kLimits,
      .design_rate_hz = (input[0] & 4) != 0 ? 3000.0 : 2000.0,
      .signal = {.channel_count = std::array{0, 2, 6, 1}.at(input[0] & 3)},
      .files = &files,
      .resample = PretendToResample};
  const int file = InMemory(text);
  const absl::StatusOr<filters::FilterData> filter =
      filters::ReadFilterFile("/proc/self/fd/" + std::to_string(file), options);
  close(file);
  if (!filter.ok()) return false;
  Require(filter->tap_count() > 0 && filter->taps.size() % filter->channel_count == 0 &&
              filter->channel_count % std::max(1, filter->input_count) == 0,
          "a filter has whole taps and whole outputs");
  Require(kLimits.Check(filter->tap_count(), std::ssize(filter->taps)).ok(),
          "a filter is within the limits");
  Require(std::ranges::all_of(filter->taps, [](double tap) { return std::isfinite(tap); }),
          "taps are finite");
  Require(!filter->is_set_up || filter->sample_rate_hz == options.design_rate_hz,
          "a set-up is made for the signal's rate");
  return true;
}

}  // namespace faltung::fuzz
