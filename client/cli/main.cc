// faltung: the command line, and which command it calls.

#include <cmath>
#include <functional>
#include <string>
#include <vector>

#include "client/cli/apply.h"
#include "client/cli/commands.h"
#include "client/cli/flags.h"
#include "client/common/advice.h"
#include "client/common/connection_flags.h"
#include "client/common/input_file.h"
#include "client/common/program.h"
#include "client/lib/status.h"
#include "version/version.h"

namespace faltung::cli {
namespace {

constexpr const char* kFilterFileHelp =
    "Audio, SOFA, equalizer settings, text, .npy, .npz, .mat, JSON, .coe or raw samples; - for "
    "standard input. Several files are the channels of one filter";

class CommandLine {
 public:
  CommandLine()
      : app_("Filters audio with FIR filters, on its own or through a Faltung server.", "faltung") {
    app_.set_version_flag("--version", VersionLine("faltung"));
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
    DefineDesign(filter);
    DefineQueries(filter);
    DefineCopy(filter);
    DefineApply();
    Define(app_, "health", "Exit with status 0 if the server takes calls", "  faltung health",
           CheckHealth);
  }

  int Run(int argc, char** argv) {
    if (const std::optional<int> exit_status = Parse(app_, argc, argv)) return *exit_status;
    if (app_.got_subcommand("convolve")) SortFiles();
    if (app_.got_subcommand("convolve") && !connection_.names_server()) {
      return ReportOutcome(ConvolvePrivately(apply_));
    }
    absl::StatusOr<ClientOptions> options = connection_.Read();
    if (!options.ok()) return ReportOutcome(options.status());
    options->resume_seconds = apply_.resume_seconds;
    const Client client(*options);
    return ReportOutcome(AdviseOnConnection(command_(client), client, *options));
  }

 private:
  using Command = std::function<absl::Status(const Client&)>;

  // Of convolve's files, the last two are IN and OUT however many there are.
  void SortFiles() {
    std::vector<std::string>& files = apply_.source.files;
    files = {apply_.filter, apply_.input, apply_.output};
    files.insert(files.end(), more_files_.begin(), more_files_.end());
    apply_.output = files.back();
    apply_.input = files[files.size() - 2];
    files.resize(files.size() - 2);
  }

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
  faltung filter add phones ParametricEQ.txt --rate 48k
  faltung filter add cinema kemar.sofa --speakers 7.1
  faltung filter add correction drc.pcm --format f32 --rate 48000)",
                           [this](const Client& client) { return AddFilter(client, add_); });
    add.add_option("NAME", add_.name, "Letters, digits, '.', '_' and '-'")->required();
    add.add_option("FILE", add_.source.files, kFilterFileHelp)->required();
    add.add_flag("--replace", add_.replace, "Take the place of another filter of this name");
    add.add_option("--description", add_.description, "A note to keep with the filter");
    DefineFilterSource(add, "--", add_.source);
  }

  // `prefix` starts --rate, --format and --channels, which convolve also has for its signal.
  static void DefineFilterSource(CLI::App& command, const std::string& prefix,
                                 FilterSource& source) {
    AddHertz(command, prefix + "rate", source.sample_rate_hz, 0,
             "The sample rate, in place of the file's; 0 fits any input");
    CLI::Option* inputs = AddCount(command, "--inputs", source.input_count, "N", 0, kMaxChannels,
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
    using enum filters::SpeakerLayout;
    CLI::Option* speakers =
        AddChoice<filters::SpeakerLayout>(
            command, "--speakers",
            {{"stereo", kStereo}, {"5.1", kFivePointOne}, {"7.1", kSevenPointOne}},
            Into(source.reading.speakers),
            "From a SOFA set or with --hesuvi: a matrix from these to two ears")
            ->excludes(inputs);
    CLI::Option* hesuvi = command
                              .add_flag("--hesuvi", source.reading.is_hesuvi,
                                        "The channels are in HeSuVi's order; by default for 7.1")
                              ->excludes(inputs);
    AddNumber(command, "--azimuth", source.reading.azimuth, "DEGREES", -HUGE_VAL,
              "The direction to take from a SOFA set: 0 is ahead, and 90 is left")
        ->excludes(speakers, hesuvi);
    AddNumber(command, "--elevation", source.reading.elevation, "DEGREES", -HUGE_VAL,
              "Its height: 0 is level, and 90 is above")
        ->check(CLI::Range(-90.0, 90.0).description(""))
        ->excludes(hesuvi);
  }

  void DefineDesign(CLI::App& filter) {
    CLI::App& design = Define(
        filter, "design", "Design and register a filter of linear phase",
        R"(  faltung filter design rumble highpass --rate 48k --cutoff 40 --transition 20
  faltung filter design phone bandpass --rate 16k --cutoff 300,3400 --transition 200
  faltung filter design channel lowpass --rate 2.4M --cutoff 20k --transition 8k --attenuation 60)",
        [this](const Client& client) { return DesignFilter(client, name_, design_, replace_); });
    design.add_option("NAME", name_, "Letters, digits, '.', '_' and '-'")->required();
    using enum filters::FilterKind;
    AddChoice<filters::FilterKind>(design, "KIND",
                                   {{"lowpass", kLowPass},
                                    {"highpass", kHighPass},
                                    {"bandpass", kBandPass},
                                    {"bandstop", kBandStop}},
                                   Into(design_.kind), "Which frequencies pass")
        ->required();
    AddHertz(design, "--rate", design_.rate_hz, 0, "The sample rate; for apply --up, that after it")
        ->required();
    AddHertz(design, "--cutoff", design_.cutoffs_hz, 0,
             "The middle of the transition band, or of each of the two")
        ->type_name("HZ[,HZ]")
        ->delimiter(',')
        ->allow_extra_args(false)
        ->required();
    AddHertz(design, "--transition", design_.transition_hz, 0,
             "The width from a pass band to a stop band")
        ->required();
    AddNumber(design, "--attenuation", design_.attenuation_db, "DB", -HUGE_VAL,
              "Of the stop bands; by default 80")
        ->transform([](std::string text) {
          RemoveUnit(text, "db");
          return text;
        });
    design.add_flag("--replace", replace_, "Take the place of another filter of this name");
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
  faltung convolve ParametricEQ.txt song.flac out.flac
  faltung convolve left.wav right.wav speech.wav out.wav

It starts a private faltung-server, unless --server or FALTUNG_SERVER names one. The FILTER of a
--switch is another file, or with a named server one of its filters.)",
               [this](const Client& client) { return Apply(client, apply_); });
    convolve.add_option("IR", apply_.filter, kFilterFileHelp)->required();
    DefineJob(convolve, apply_);
    convolve.add_option("MORE", more_files_)->group("");
    convolve.option_defaults()->group("The filter file");
    DefineFilterSource(convolve, "--filter-", apply_.source);
  }

  void DefineApply() {
    CLI::App& apply = Define(app_, "apply", "Stream a file or a pipe through a registered filter",
                             R"(  faltung apply hall speech.wav out.flac --wet 0.1 --dry 1
  faltung apply lowpass in.wav out.wav --mode same
  faltung apply channel capture.cu8 out.cf32 --rate 2.4M --down 50
  faltung apply left in.wav out.wav --switch 48000:right --fade 4800
  faltung apply lowpass in.wav out.wav --window hann --window-size 1024
  ffmpeg -i song.m4a -f wav - | faltung apply hall - - | ffplay -)",
                             [this](const Client& client) { return Apply(client, apply_); });
    apply.add_option("FILTER", apply_.filter, "NAME or NAME@REVISION")->required();
    DefineJob(apply, apply_);
  }

  CLI::App app_;
  ConnectionFlags connection_;
  ConnectionFlags destination_{"to-"};
  bool replace_ = false;
  Command command_;

  AddOptions add_;
  ApplyOptions apply_;
  filters::DesignRequest design_;
  std::vector<std::string> more_files_;
  std::string name_;
  std::string path_;
  Style style_ = Style::kText;
};

}  // namespace
}  // namespace faltung::cli

int main(int argc, char** argv) {
  return faltung::Main([&] { return faltung::cli::CommandLine().Run(argc, argv); });
}
