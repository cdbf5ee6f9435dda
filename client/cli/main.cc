// faltung: the command line, and which command it calls.

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_join.h>

#include <cmath>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "client/cli/apply.h"
#include "client/cli/convolve.h"
#include "client/cli/filter_commands.h"
#include "client/cli/server_commands.h"
#include "client/common/connection_flags.h"
#include "client/common/exit_status.h"
#include "client/common/input_file.h"
#include "client/common/program.h"
#include "client/lib/status.h"

namespace faltung::cli {
namespace {

constexpr int64_t kMaxFrames = int64_t{1} << 60;
constexpr int64_t kMaxChunkFrames = int64_t{1} << 24;
constexpr int kMaxChannels = 4096;
constexpr const char* kFilterFileHelp =
    "Audio, text, .npy, .npz, .mat, JSON, .coe or raw samples; - for standard input";

// Adds a flag that takes one of a few words, and gives `set` what the word stands for.
template <typename T, typename Set>
CLI::Option* AddChoice(CLI::App& app, const std::string& flag,
                       const std::map<std::string, T>& choices, Set set, const std::string& help) {
  std::vector<std::string> words;
  words.reserve(choices.size());
  for (const auto& choice : choices) words.push_back(choice.first);
  return app
      .add_option_function<std::string>(
          flag, [choices, set](const std::string& word) { set(choices.at(word)); }, help)
      ->type_name(absl::StrJoin(words, "|"))
      ->check(CLI::IsMember(words).description(""));
}

template <typename T>
auto Into(T& target) {
  return [&target](auto value) { target = value; };
}

// Takes a unit, in any case, off the end of a flag's value. False if it is not there.
bool RemoveUnit(std::string& text, const std::string& unit) {
  if (!absl::AsciiStrToLower(text).ends_with(unit)) return false;
  text.resize(text.size() - unit.size());
  return true;
}

// Adds a flag for a factor, which may be given in decibels.
void AddGain(CLI::App& app, const std::string& flag, double& gain, const std::string& help) {
  AddNumber(app, flag, gain, "GAIN", -HUGE_VAL, help)->transform([](const std::string& text) {
    std::string number = text;
    double decibels = 0;
    if (!RemoveUnit(number, "db") || !absl::SimpleAtod(number, &decibels)) return text;
    return fmt::format("{}", std::pow(10, decibels / 20));
  });
}

class CommandLine {
 public:
  CommandLine()
      : app_("Filters audio with FIR filters, on its own or through a Faltung server.", "faltung") {
    AddVersionFlag(app_);
    connection_.AddTo(app_);
    app_.require_subcommand(1)->fallthrough()->footer(R"(Examples:
  faltung convolve hall.wav speech.wav out.wav --peak -1
  faltung filter add hall hall.wav
  faltung apply hall speech.wav out.wav --wet 0.1 --dry 1
  faltung --server audio.example:50051 filter list

Each command has its own --help.)");
    DefineConvolve();
    CLI::App& filter = *app_.add_subcommand("filter", "Manage the server's filters");
    filter.require_subcommand(1)->footer(
        "Examples:\n  faltung filter add hall hall.wav\n  faltung filter list");
    DefineAdd(filter);
    DefineQueries(filter);
    DefineCopy(filter);
    DefineApply();
    Define(app_, "health", "Exit with status 0 if the server takes calls", "  faltung health",
           CheckHealth);
  }

  int Run(int argc, char** argv) {
    if (const std::optional<int> exit_status = Parse(app_, argc, argv)) return *exit_status;
    if (app_.got_subcommand("convolve") && !connection_.names_server()) {
      return ReportOutcome(ConvolvePrivately(apply_, add_.source), {});
    }
    absl::StatusOr<ClientOptions> options = connection_.Read();
    if (!options.ok()) return ReportOutcome(options.status(), {});
    options->resume_seconds = resume_seconds_;
    return ReportOutcome(command_(Client(*options)), *options);
  }

 private:
  using Command = std::function<absl::Status(const Client&)>;

  CLI::App& Define(CLI::App& parent, const std::string& name, const std::string& help,
                   const std::string& examples, const Command& command) {
    return *parent.add_subcommand(name, help)
                ->footer("Examples:\n" + examples)
                ->callback([this, command] { command_ = command; });
  }

  void DefineAdd(CLI::App& filter) {
    CLI::App& add = Define(filter, "add", "Register the filter in a file",
                           R"(  faltung filter add hall hall.wav --normalize energy
  faltung filter add room true-stereo.wav --inputs 2
  faltung filter add phones left.txt right.txt --rate 44100
  faltung filter add correction drc.pcm --format f32 --rate 48000)",
                           [this](const Client& client) { return AddFilter(client, add_); });
    add.add_option("NAME", add_.name, "Letters, digits, '.', '_' and '-'")->required();
    add.add_option("FILE", add_.source.file, kFilterFileHelp)->required();
    add.add_option("RIGHT", add_.source.right_file, "The right channel, if FILE is the left one");
    add.add_flag("--replace", add_.replace, "Take the place of another filter of this name");
    add.add_option("--description", add_.description, "A note to keep with the filter");
    DefineFilterSource(add, "--");
  }

  // `prefix` starts the flags that a signal has too.
  void DefineFilterSource(CLI::App& command, const std::string& prefix) {
    FilterSource& source = add_.source;
    AddNumber(command, prefix + "rate", source.sample_rate_hz, "HZ", 0,
              "The sample rate, in place of the file's; 0 fits any input");
    AddCount(command, "--inputs", source.input_count, "N", 0, kMaxChannels,
             "The channels are a matrix for N inputs; 2 for true stereo");
    AddChoice(command, prefix + "format", audio::SampleFormatsByName(),
              Into(source.reading.raw_format),
              "The samples of a file without a header, little-endian");
    AddCount(command, prefix + "channels", source.reading.channel_count, "N", 1, kMaxChannels,
             "The channels of such a file, or of a table that leaves them open");
    command
        .add_option("--variable", source.reading.variable,
                    "Which array of a .mat, .npz or JSON file")
        ->type_name("PATH");
    AddChoice<Normalization>(command, "--normalize",
                             {{"peak", Normalization::kPeak}, {"energy", Normalization::kEnergy}},
                             Into(source.normalization),
                             "Scale the largest tap, or the strongest channel's energy, to 1");
  }

  void DefineQueries(CLI::App& filter) {
    const auto add_json = [this](CLI::App& command) {
      command.add_flag_callback(
          "--json", [this] { style_ = Style::kJson; }, "Print JSON");
    };
    const auto add_name = [this](CLI::App& command) -> CLI::App& {
      command.add_option("NAME", name_, "The filter")->required();
      return command;
    };
    add_json(Define(filter, "list", "List the filters", "  faltung filter list --json",
                    [this](const Client& client) { return ListFilters(client, style_); }));
    CLI::App& show = add_name(
        Define(filter, "show", "Describe a filter", "  faltung filter show hall --plot hall.svg",
               [this](const Client& client) { return ShowFilter(client, name_, style_, path_); }));
    add_json(show);
    show.add_option("--plot", path_, "Draw its impulse response, decay, magnitude and phase")
        ->type_name("FILE.svg")
        ->check([](const std::string& path) {
          const std::string extension = ExtensionOf(path);
          return extension.empty() || extension == ".svg" ? ""
                                                          : "plots are SVG; end the name in .svg";
        });
    add_name(Define(filter, "export", "Write a filter's taps to a file, bit for bit",
                    "  faltung filter export hall hall.wav\n  faltung filter export lowpass -",
                    [this](const Client& client) { return ExportFilter(client, name_, path_); }))
        .add_option("FILE", path_, ".wav or .dbl for doubles; .txt, .csv or - for text")
        ->required();
    add_name(Define(filter, "remove", "Delete a filter; running streams keep it",
                    "  faltung filter remove hall",
                    [this](const Client& client) { return RemoveFilter(client, name_); }));
  }

  void DefineCopy(CLI::App& filter) {
    CLI::App& copy =
        Define(filter, "copy", "Copy all filters to another server",
               "  FALTUNG_TO_TOKEN=... faltung filter copy --to-server new.example:50051 --to-tls",
               [this](const Client& client) -> absl::Status {
                 ASSIGN_OR_RETURN(const ClientOptions to, destination_.Read());
                 return CopyFilters(client, to, replace_);
               });
    destination_.AddTo(copy);
    copy.add_flag("--replace", replace_, "Take the place of other filters of the same names");
  }

  void DefineConvolve() {
    CLI::App& convolve =
        Define(app_, "convolve", "Filter a file or a pipe with a filter file; needs no server",
               R"(  faltung convolve hall.wav speech.wav out.wav --peak -1
  faltung convolve hall.wav song.flac out.flac --normalize energy --wet -12dB --dry 1
  faltung convolve lowpass.txt in.wav out.wav --mode same --output-format input

It starts a private faltung-server, unless --server or FALTUNG_SERVER names one. The FILTER of a
--switch is another file, or with a named server one of its filters.)",
               [this](const Client& client) { return Convolve(client, apply_, add_.source); });
    convolve.add_option("IR", apply_.filter, kFilterFileHelp)->required();
    DefineJob(convolve);
    convolve.option_defaults()->group("The filter file");
    DefineFilterSource(convolve, "--filter-");
  }

  void DefineApply() {
    CLI::App& apply = Define(app_, "apply", "Stream a file or a pipe through a registered filter",
                             R"(  faltung apply hall speech.wav out.flac --wet 0.1 --dry 1
  faltung apply lowpass in.wav out.wav --mode same
  faltung apply left in.wav out.wav --switch 48000:right --fade 4800
  faltung apply lowpass in.wav out.wav --window hann --window-size 1024
  ffmpeg -i song.m4a -f wav - | faltung apply hall - - | ffplay -)",
                             [this](const Client& client) { return Apply(client, apply_); });
    apply.add_option("FILTER", apply_.filter, "NAME or NAME@REVISION")->required();
    DefineJob(apply);
  }

  // What apply and convolve share.
  void DefineJob(CLI::App& apply) {
    apply.add_option("IN", apply_.input, "An audio file, or - for standard input")->required();
    apply.add_option("OUT", apply_.output, "An audio file, or - for standard output")->required();
    AddChoice<v1::OutputMode>(apply, "--mode",
                              {{"full", v1::OUTPUT_MODE_FULL},
                               {"causal", v1::OUTPUT_MODE_CAUSAL},
                               {"same", v1::OUTPUT_MODE_SAME},
                               {"valid", v1::OUTPUT_MODE_VALID}},
                              Into(apply_.mode), "Which frames to keep; by default full");
    AddChoice<v1::Alignment>(
        apply, "--align", {{"lead", v1::ALIGNMENT_LEAD}, {"peak", v1::ALIGNMENT_PEAK}},
        Into(apply_.alignment),
        "Remove the delay of resampling (the default), or all up to the largest tap");
    AddGain(apply, "--wet", apply_.wet_gain,
            "Gain of the filtered signal, such as 0.5 or -6dB; by default 1");
    AddGain(apply, "--dry", apply_.dry_gain, "Gain of the input itself; by default 0");
    AddCount(apply, "--skip", apply_.skip_frames, "FRAMES", 0, kMaxFrames,
             "Drop this much from the start of the output");
    AddCount(apply, "--chunk", apply_.chunk_frames, "FRAMES", 1, kMaxChunkFrames,
             "Send this much at a time; from a pipe, at most");
    apply.add_flag_callback("--quiet", BeQuiet, "Print only warnings and errors");
    AddNumber(apply, "--resume-seconds", resume_seconds_, "SECONDS", 0,
              "How long to look for another server if this one is lost; by default 30");
    DefineOutput(apply);
    DefineRawInput(apply);
    DefineSwitching(apply);
    DefineFraming(apply);
  }

  void DefineOutput(CLI::App& apply) {
    apply.option_defaults()->group("The output");
    const auto& named = audio::SampleFormatsByName();
    std::map<std::string, std::optional<audio::SampleFormat>> formats(named.begin(), named.end());
    formats["input"] = std::nullopt;
    const auto set_format = [this](std::optional<audio::SampleFormat> format) {
      apply_.output_format = format;
      apply_.keeps_input_format = !format;
    };
    AddChoice(apply, "--output-format", formats, set_format, "By default f32, or s24 for FLAC");
    AddNumber(apply, "--peak", apply_.peak_dbfs, "DBFS", -HUGE_VAL,
              "Scale the finished file to this peak level, such as -1")
        ->transform([](std::string text) {
          if (!RemoveUnit(text, "dbfs")) RemoveUnit(text, "db");
          return std::string(absl::StripAsciiWhitespace(text));
        })
        ->check([](const std::string& text) {
          return std::stod(text) <= 0 ? "" : text + " dBFS is above full scale; try -1";
        });
    apply.add_flag_callback(
        "--dither", [this] { apply_.dither = audio::Dither::kTriangular; },
        "Add triangular dither to integer samples");
  }

  void DefineRawInput(CLI::App& apply) {
    apply.option_defaults()->group("Input without a header");
    CLI::Option* format = AddChoice(apply, "--format", audio::SampleFormatsByName(),
                                    Into(apply_.raw_format), "Its samples, little-endian");
    AddCount(apply, "--channels", apply_.raw_channels, "N", 1, kMaxChannels, "By default 1")
        ->needs(format);
    AddNumber(apply, "--rate", apply_.raw_rate_hz, "HZ", 0, "By default unstated")->needs(format);
  }

  void DefineSwitching(CLI::App& apply) {
    const auto add_switches = [this](const std::vector<std::string>& values) {
      for (const std::string& value : values) {
        const size_t colon = value.find(':');
        int64_t frame = 0;
        if (colon == std::string::npos || !absl::SimpleAtoi(value.substr(0, colon), &frame) ||
            frame < 0 || !apply_.switches.emplace(frame, value.substr(colon + 1)).second) {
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
    AddCount(apply, "--fade", apply_.fade_frames, "FRAMES", 0, kMaxFrames,
             "By default 1024; 0 cuts")
        ->needs(switches);
    AddCount(apply, "--history", apply_.history_frames, "FRAMES", 0, kMaxFrames,
             "Past input that a new filter gets; by default as much as it needs")
        ->needs(switches);
  }

  void DefineFraming(CLI::App& apply) {
    apply.option_defaults()->group("The textbook processor");
    const auto add_size = [&](const std::string& flag, void (v1::Framing::*set)(int64_t),
                              int64_t least, const std::string& help) {
      return apply
          .add_option_function<int64_t>(
              flag, [this, set](const int64_t& size) { (apply_.framing.*set)(size); }, help)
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
        [this](v1::Window window) { apply_.framing.set_window(window); }, "By default rectangular")
        ->needs(window_size);
  }

  CLI::App app_;
  ConnectionFlags connection_;
  ConnectionFlags destination_{"to-"};
  double resume_seconds_ = 30;
  bool replace_ = false;
  Command command_;

  AddOptions add_;
  ApplyOptions apply_;
  std::string name_;
  std::string path_;
  Style style_ = Style::kText;
};

}  // namespace
}  // namespace faltung::cli

int main(int argc, char** argv) {
  return faltung::Main([&] { return faltung::cli::CommandLine().Run(argc, argv); });
}
