#include "client/cli/flags.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>

#include <cmath>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "client/audio/raw/raw_signal.h"

namespace faltung::cli {
namespace {

constexpr int64_t kMaxFrames = int64_t{1} << 60;
constexpr int64_t kMaxChunkFrames = int64_t{1} << 24;
constexpr int kMaxRateFactor = 4096;

// Adds a flag for a factor, which may be given in decibels.
void AddGain(CLI::App& app, const std::string& flag, double& gain, const std::string& help) {
  AddNumber(app, flag, gain, "GAIN", -HUGE_VAL, help)->transform([](const std::string& text) {
    std::string number = text;
    double decibels = 0;
    if (!RemoveUnit(number, "db") || !absl::SimpleAtod(number, &decibels)) return text;
    return fmt::format("{}", std::pow(10, decibels / 20));
  });
}

void DefineOutput(CLI::App& apply, ApplyOptions& options) {
  apply.option_defaults()->group("The output");
  const auto& named = audio::SampleFormatsByName();
  std::map<std::string, std::optional<audio::SampleFormat>> formats(named.begin(), named.end());
  formats["input"] = std::nullopt;
  const auto set_format = [&options](std::optional<audio::SampleFormat> format) {
    options.output_format = format;
    options.keeps_input_format = !format;
  };
  AddChoice(apply, "--output-format", formats, set_format, "By default f32, or s24 for FLAC");
  AddNumber(apply, "--peak", options.peak_dbfs, "DBFS", -HUGE_VAL,
            "Scale the finished file to this peak level, such as -1")
      ->transform([](std::string text) {
        if (!RemoveUnit(text, "dbfs")) RemoveUnit(text, "db");
        return std::string(absl::StripAsciiWhitespace(text));
      })
      ->check([](const std::string& text) {
        return std::stod(text) <= 0 ? "" : text + " dBFS is above full scale; try -1";
      });
  apply.add_flag_callback(
      "--dither", [&options] { options.dither = audio::Dither::kTriangular; },
      "Add triangular dither to integer samples");
}

void DefineRawInput(CLI::App& apply, ApplyOptions& options) {
  apply.option_defaults()->group("Input without a header");
  AddChoice(apply, "--format", audio::RawTypesByName(), Into(options.raw_type),
            "Its samples, little-endian; those that start with c are I/Q");
  AddCount(apply, "--channels", options.raw_channels, "N", 1, kMaxChannels,
           "By default 1, and 2 for I/Q");
  AddHertz(apply, "--rate", options.raw_rate_hz, 0,
           "Such as 44100, 48k or 2.4M; by default unstated");
}

void DefineSwitching(CLI::App& apply, ApplyOptions& options) {
  const auto add_switches = [&options](const std::vector<std::string>& values) {
    for (const std::string& value : values) {
      const size_t colon = value.find(':');
      int64_t frame = 0;
      if (colon == std::string::npos || !absl::SimpleAtoi(value.substr(0, colon), &frame) ||
          frame < 0 || !options.switches.emplace(frame, value.substr(colon + 1)).second) {
        throw CLI::ValidationError("--switch", value + " is not FRAME:FILTER with a new frame");
      }
    }
  };
  apply.option_defaults()->group("Switching filters");
  CLI::Option* switches =
      apply
          .add_option_function<std::vector<std::string>>(
              "--switch", add_switches, "Change the filter at this input frame; may repeat")
          ->type_name("FRAME:FILTER")
          ->allow_extra_args(false);
  AddCount(apply, "--fade", options.fade_frames, "FRAMES", 0, kMaxFrames, "By default 1024; 0 cuts")
      ->needs(switches);
  AddCount(apply, "--history", options.history_frames, "FRAMES", 0, kMaxFrames,
           "Past input that a new filter gets; by default as much as it needs")
      ->needs(switches);
}

void DefineFraming(CLI::App& apply, ApplyOptions& options) {
  apply.option_defaults()->group("The textbook processor");
  const auto add_size = [&](const std::string& flag, void (v1::Framing::*set)(int64_t),
                            int64_t least, const std::string& help) {
    return apply
        .add_option_function<int64_t>(
            flag, [&options, set](const int64_t& size) { (options.framing.*set)(size); }, help)
        ->type_name("SIZE")
        ->check(CLI::Range(least, kMaxFrames).description(""));
  };
  CLI::Option* window_size = add_size("--window-size", &v1::Framing::set_window_size, 1,
                                      "Use it, with segments of this many frames");
  add_size("--hop-size", &v1::Framing::set_hop_size, 0, "By default the largest that is COLA")
      ->needs(window_size);
  add_size("--fft-size", &v1::Framing::set_fft_size, 0, "By default a fast one")
      ->needs(window_size);
  AddChoice<v1::Window>(
      apply, "--window",
      {{"rectangular", v1::WINDOW_RECTANGULAR},
       {"hann", v1::WINDOW_HANN},
       {"hamming", v1::WINDOW_HAMMING},
       {"blackman", v1::WINDOW_BLACKMAN},
       {"bartlett", v1::WINDOW_BARTLETT}},
      [&options](v1::Window window) { options.framing.set_window(window); },
      "By default rectangular")
      ->needs(window_size);
}

}  // namespace

void DefineJob(CLI::App& apply, ApplyOptions& options) {
  apply.add_option("IN", options.input, "An audio file, or - for standard input")->required();
  apply.add_option("OUT", options.output, "An audio file, or - for standard output")->required();
  AddChoice<v1::OutputMode>(apply, "--mode",
                            {{"full", v1::OUTPUT_MODE_FULL},
                             {"causal", v1::OUTPUT_MODE_CAUSAL},
                             {"same", v1::OUTPUT_MODE_SAME},
                             {"valid", v1::OUTPUT_MODE_VALID}},
                            Into(options.mode), "Which frames to keep; by default full");
  AddChoice<v1::Alignment>(
      apply, "--align", {{"lead", v1::ALIGNMENT_LEAD}, {"peak", v1::ALIGNMENT_PEAK}},
      Into(options.alignment),
      "Remove the delay of resampling (the default), or all up to the largest tap");
  AddGain(apply, "--wet", options.wet_gain,
          "Gain of the filtered signal, such as 0.5 or -6dB; by default 1");
  AddGain(apply, "--dry", options.dry_gain, "Gain of the input itself; by default 0");
  AddCount(apply, "--up", options.up_factor, "U", 1, kMaxRateFactor,
           "Multiply the rate by U before the filter; --wet U keeps the level");
  AddCount(apply, "--down", options.down_factor, "D", 1, kMaxRateFactor,
           "Divide the rate by D after the filter");
  AddCount(apply, "--skip", options.skip_frames, "FRAMES", 0, kMaxFrames,
           "Drop this much from the start of the output");
  AddCount(apply, "--chunk", options.chunk_frames, "FRAMES", 1, kMaxChunkFrames,
           "Send this much at a time; from a pipe, at most");
  apply.add_flag_callback("--quiet", BeQuiet, "Print only warnings and errors");
  AddNumber(apply, "--resume-seconds", options.resume_seconds, "SECONDS", 0,
            "How long to look for another server if this one is lost; by default 30");
  DefineOutput(apply, options);
  DefineRawInput(apply, options);
  DefineSwitching(apply, options);
  DefineFraming(apply, options);
}

}  // namespace faltung::cli
