#include "client/cli/flags.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>

#include <cmath>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "client/audio/raw/raw_signal.h"
#include "client/filters/binaural/speakers.h"

namespace faltung::cli {
namespace {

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

// Takes a number of frames, or a time such as 0.5s or 100ms.
std::optional<Time> ParseTime(std::string text) {
  Time time;
  const char* exponent = RemoveUnit(text, "ms") ? "e-3" : RemoveUnit(text, "s") ? "" : nullptr;
  const bool is_number =
      exponent != nullptr
          ? absl::SimpleAtod(std::string(absl::StripAsciiWhitespace(text)) + exponent,
                             &time.seconds)
          : absl::SimpleAtoi(text, &time.frames) || CLI::detail::lexical_cast(text, time.frames);
  const bool is_valid = is_number && time.frames >= 0 && time.frames <= kMaxFrames &&
                        time.seconds >= 0 && std::isfinite(time.seconds);
  return is_valid ? std::optional(time) : std::nullopt;
}

template <typename T>
CLI::Option* AddTime(CLI::App& app, const std::string& flag, T& target, const std::string& help) {
  const auto set = [flag, &target](const std::string& text) {
    const std::optional<Time> time = ParseTime(text);
    if (!time)
      throw CLI::ValidationError(
          flag, text + " is neither a number of frames nor a time such as 0.5s or 100ms");
    target = *time;
  };
  return app.add_option_function<std::string>(flag, set, help)->type_name("TIME");
}

void DefineManyFiles(CLI::App& apply, ApplyOptions& options) {
  const auto is_given = [](const std::string& text) { return text.empty() ? "it is empty" : ""; };
  apply.option_defaults()->group("Many files");
  CLI::Option* out_dir = apply
                             .add_option("--out-dir", options.out_dir,
                                         "Take all files after the first for inputs, which may be "
                                         "folders, and write the outputs here")
                             ->type_name("DIR")
                             ->check(is_given);
  apply
      .add_option("--ext", options.extension,
                  "The outputs' extension, such as flac; by default the input's")
      ->type_name("EXT")
      ->check(is_given)
      ->needs(out_dir);
  apply
      .add_flag(
          "--album", options.is_album,
          "Take each folder's files for one signal, without gaps and with one gain for --peak")
      ->needs(out_dir);
  apply
      .add_flag("--skip-existing", options.skips_existing,
                "Leave out the files or albums whose outputs are there")
      ->needs(out_dir);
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
      const std::pair<std::string, std::string> parts =
          absl::StrSplit(value, absl::MaxSplits(':', 1));
      const std::optional<Time> time = ParseTime(parts.first);
      if (!time || parts.second.empty())
        throw CLI::ValidationError("--switch",
                                   value + " is not TIME:FILTER, as in 48000:hall or 2s:hall");
      options.switches.emplace_back(*time, parts.second);
    }
  };
  apply.option_defaults()->group("Switching filters");
  CLI::Option* switches =
      apply
          .add_option_function<std::vector<std::string>>(
              "--switch", add_switches, "Change the filter at this place in the input; may repeat")
          ->type_name("TIME:FILTER")
          ->allow_extra_args(false);
  AddTime(apply, "--fade", options.fade, "By default 1024 frames; 0 cuts")->needs(switches);
  AddTime(apply, "--history", options.history,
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

void DefineFilterSource(CLI::App& command, const std::string& prefix, FilterSource& source) {
  command
      .add_option("--then", source.then_files,
                  "A filter file to put after the filter so far; may repeat")
      ->type_name("FILE")
      ->allow_extra_args(false);
  AddHertz(command, prefix + "rate", source.sample_rate_hz, 0,
           "The sample rate, in place of the file's; 0 fits any input");
  CLI::Option* inputs = AddCount(command, "--inputs", source.input_count, "N", 0, kMaxChannels,
                                 "The channels are a matrix for N inputs; 2 for true stereo. For a "
                                 "set-up, the signal's channels");
  std::map<std::string, std::string> formats;
  for (const auto& [name, type] : audio::RawTypesByName()) formats[name] = name;
  AddChoice(
      command, prefix + "format", formats, Into(source.reading.raw_format),
      "The samples of a file without a header, little-endian; those that start with c are complex");
  AddCount(command, prefix + "channels", source.reading.channel_count, "N", 1, kMaxChannels,
           "The channels of such a file, or of a table or a set-up that leaves them open");
  command
      .add_option("--variable", source.reading.variable, "Which array of a .mat, .npz or JSON file")
      ->type_name("PATH");
  command
      .add_option("--device", source.reading.device,
                  "Words that pick one of an Equalizer APO file's devices")
      ->type_name("NAME");
  AddChoice<Normalization>(
      command, "--normalize", {{"peak", Normalization::kPeak}, {"energy", Normalization::kEnergy}},
      Into(source.normalization), "Scale the largest tap, or the strongest channel's energy, to 1");
  CLI::Option* speakers =
      AddChoice<uint32_t>(command, "--speakers",
                          {{"stereo", filters::kStereo},
                           {"5.1", filters::kFivePointOne},
                           {"7.1", filters::kSevenPointOne},
                           {"input", filters::kSpeakersOfInput}},
                          Into(source.reading.speakers),
                          "From a SOFA set or with --hesuvi: a matrix from these to two ears")
          ->excludes(inputs);
  CLI::Option* hesuvi = command
                            .add_flag("--hesuvi", source.reading.is_hesuvi,
                                      "The channels are in HeSuVi's order; by default for 7.1")
                            ->excludes(inputs);
  CLI::Option* measurement = AddCount(command, "--measurement", source.reading.measurement, "N", 1,
                                      INT32_MAX, "The one to take from a SOFA set, by its number")
                                 ->excludes(speakers, hesuvi);
  AddNumber(command, "--azimuth", source.reading.azimuth, "DEGREES", -HUGE_VAL,
            "The direction to take from a SOFA set: 0 is ahead, and 90 is left")
      ->excludes(speakers, hesuvi, measurement);
  AddNumber(command, "--elevation", source.reading.elevation, "DEGREES", -HUGE_VAL,
            "Its height: 0 is level, and 90 is above")
      ->check(CLI::Range(-90.0, 90.0).description(""))
      ->excludes(hesuvi, measurement);
  AddNumber(command, "--distance", source.reading.distance, "METRES", 0,
            "If the set has several; by default the largest")
      ->excludes(hesuvi, measurement);
}

void DefineJob(CLI::App& apply, ApplyOptions& options) {
  AddChoice<v1::OutputMode>(apply, "--mode",
                            {{"full", v1::OUTPUT_MODE_FULL},
                             {"causal", v1::OUTPUT_MODE_CAUSAL},
                             {"same", v1::OUTPUT_MODE_SAME},
                             {"valid", v1::OUTPUT_MODE_VALID}},
                            Into(options.mode), "Which frames to keep; by default full");
  AddChoice<v1::Alignment>(
      apply, "--align",
      {{"lead", v1::ALIGNMENT_LEAD}, {"onset", v1::ALIGNMENT_ONSET}, {"peak", v1::ALIGNMENT_PEAK}},
      Into(options.alignment),
      "Remove the delay of resampling (the default), or all up to the direct sound or the largest "
      "tap");
  AddGain(apply, "--wet", options.wet_gain,
          "Gain of the filtered signal, such as 0.5 or -6dB; by default 1");
  AddGain(apply, "--dry", options.dry_gain, "Gain of the input itself; by default 0");
  AddCount(apply, "--up", options.up_factor, "U", 1, kMaxRateFactor,
           "Multiply the rate by U before the filter; --wet U keeps the level");
  AddCount(apply, "--down", options.down_factor, "D", 1, kMaxRateFactor,
           "Divide the rate by D after the filter");
  AddHertz(apply, "--tune", options.tune_hz, -HUGE_VAL,
           "Move this frequency of an I/Q signal, such as -250k, to 0 before the filter");
  AddTime(apply, "--skip", options.skip,
          "Drop this much from the start of the output: frames, or a time like 0.5s or 100ms");
  AddTime(apply, "--chunk", options.chunk,
          "Send this much at a time; from one pipe to another, at most")
      ->check([](const std::string& text) {
        const Time time = ParseTime(text).value_or(Time{.frames = 1});
        return time.seconds > 0 || (time.frames > 0 && time.frames <= kMaxChunkFrames)
                   ? ""
                   : fmt::format("{} is not from 1 to {} frames", text, kMaxChunkFrames);
      });
  apply.add_flag_callback("--quiet", BeQuiet, "Print only warnings and errors");
  AddNumber(apply, "--resume-seconds", options.resume_seconds, "SECONDS", 0,
            "How long to look for another server if this one is lost; by default 30");
  DefineOutput(apply, options);
  DefineManyFiles(apply, options);
  DefineRawInput(apply, options);
  DefineSwitching(apply, options);
  DefineFraming(apply, options);
}

}  // namespace faltung::cli
