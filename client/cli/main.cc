// faltung: the command line, and which command it calls.

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "client/cli/apply.h"
#include "client/cli/commands.h"
#include "client/cli/confinement.h"
#include "client/cli/flags.h"
#include "client/cli/inspect.h"
#include "client/common/advice.h"
#include "client/common/connection_flags.h"
#include "client/common/input_file.h"
#include "client/common/program.h"
#include "client/lib/status.h"
#include "version/version.h"

namespace faltung::cli {
namespace {

constexpr const char* kFilterFileHelp =
    "Audio, SOFA, text, .npy, .npz, .mat, JSON, .coe, raw samples, or a set-up of Equalizer APO, "
    "CamillaDSP, Roon or jconvolver; - for standard input. Several files are the channels of one "
    "filter";

constexpr const char* kExportHelp =
    "Where to write the taps: .wav or .dbl for doubles; .txt, .csv or - for text. A bank is "
    "written as SOFA, to .sofa or -";

class CommandLine {
 public:
  CommandLine()
      : app_("Filters audio with FIR filters, on its own or through a Faltung server.", "faltung") {
    app_.set_version_flag("--version", VersionLine("faltung"));
    connection_.AddTo(app_);
    app_.add_option("--confine", confined_file_bytes_)->group("");
    app_.failure_message(DescribeFailure);
    app_.require_subcommand(1)->fallthrough()->footer(R"(Examples:
  faltung convolve hall.wav speech.wav out.wav --peak -1
  faltung filter add hall hall.wav
  faltung apply hall speech.wav out.wav --wet 0.1 --dry 1
  faltung --server audio.example:50051 filter list

Each command has its own --help.)");
    DefineConvolve();
    DefineInspect();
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
    // Wrong usage is found while parsing, and the gateway needs its code too.
    if (argc > 1 && std::string_view(argv[1]).starts_with("--confine=")) PrintCodes();
    if (const std::optional<int> exit_status = Parse(app_, argc, argv)) return *exit_status;
    if (app_.got_subcommand("inspect")) return ReportOutcome(Inspect(inspect_, style_, path_));
    const bool is_convolve = app_.got_subcommand("convolve");
    if (is_convolve || app_.got_subcommand("apply")) {
      if (const absl::Status status = SortFiles(is_convolve); !status.ok())
        return ReportOutcome(status);
    }
    if (is_convolve && !connection_.names_server()) return ReportOutcome(ConvolvePrivately(apply_));
    absl::StatusOr<ClientOptions> options = connection_.Read();
    if (!options.ok()) return ReportOutcome(options.status());
    if (confined_file_bytes_) {
      add_.source.may_name_files = false;
      Confine(*confined_file_bytes_);
    }
    options->resume_seconds = apply_.resume_seconds;
    options->retries_opening = apply_.has_many_files();
    const Client client(*options);
    const absl::Status status = command_(client);
    // A visitor of the gateway has no use for advice on the gateway's connection.
    return ReportOutcome(confined_file_bytes_ ? status
                                              : AdviseOnConnection(status, client, *options));
  }

 private:
  using Command = std::function<absl::Status(const Client&)>;

  // With --out-dir, all files after the first are inputs. Otherwise the last two are IN and OUT,
  // and convolve takes any number of filter files before them.
  absl::Status SortFiles(bool is_convolve) {
    std::vector<std::string> files = {first_input_};
    if (second_file_) files.push_back(*second_file_);
    files.insert(files.end(), more_files_.begin(), more_files_.end());
    std::vector<std::string> filter_files = {apply_.filter};
    if (!apply_.has_many_files()) {
      if (files.size() < 2) return BadUsage("OUT is required, or else --out-dir");
      if (files.size() > 2 && !is_convolve)
        return BadUsage("there are more files than IN and OUT; to filter several, give --out-dir");
      apply_.output = files.back();
      filter_files.insert(filter_files.end(), files.begin(), files.end() - 2);
      files = {files[files.size() - 2]};
      if (std::error_code error; std::filesystem::is_directory(files.front(), error))
        return BadUsage("{} is a folder; to filter its files, give --out-dir in place of OUT",
                        files.front());
    }
    apply_.inputs = std::move(files);
    filter_files.insert(filter_files.end(), apply_.with_files.begin(), apply_.with_files.end());
    if (is_convolve) apply_.source.files = std::move(filter_files);
    return absl::OkStatus();
  }

  void DefineFiles(CLI::App& command) {
    command.add_option("IN", first_input_, "An audio file, or - for standard input")->required();
    command.add_option("OUT", second_file_,
                       "An audio file, or - for standard output. With --out-dir, more inputs");
    command.add_option("MORE", more_files_)->group("");
  }

  // For a word that is no command, CLI11 says only that a subcommand is required.
  static std::string DescribeFailure(const CLI::App* app, const CLI::Error& error) {
    const std::vector<std::string> unused = app->remaining(/*recurse=*/true);
    const CLI::App* parent = app;
    while (!parent->get_subcommands().empty()) parent = parent->get_subcommands().front();
    std::vector<std::string> commands;
    for (const CLI::App* command : parent->get_subcommands({}))
      commands.push_back(command->get_name());
    const auto word = std::ranges::find_if(
        unused, [](const std::string& text) { return !text.starts_with('-'); });
    if (commands.empty() || word == unused.end()) return CLI::FailureMessage::simple(app, error);
    const std::vector<std::string> near = NearNames(*word, commands);
    return fmt::format("{} is not a command of {}. {}\n", Printable(Excerpt(*word)),
                       parent->get_name(),
                       near.empty() ? "These are: " + absl::StrJoin(commands, ", ")
                                    : "Did you mean " + near.front() + "?");
  }

  CLI::App& Define(CLI::App& parent, const std::string& name, const std::string& help,
                   const std::string& examples, const Command& command) {
    return *parent.add_subcommand(name, help)
                ->footer("Examples:\n" + examples)
                ->callback([this, command] { command_ = command; });
  }

  void DefineAdd(CLI::App& filter) {
    CLI::App& add =
        Define(filter, "add", "Register the filter in a file",
               R"(  faltung filter add hall hall.wav --normalize energy
  faltung filter add room true-stereo.wav --inputs 2
  faltung filter add phones left.txt right.txt --rate 44100
  faltung filter add phones ParametricEQ.txt --rate 48k
  faltung filter add cinema kemar.sofa --speakers 7.1
  faltung filter add kemar kemar.sofa --bank
  faltung filter add correction drc.pcm --format f32 --rate 48000)",
               [this](const Client& client) { return AddFilter(client, add_, style_); });
    add.add_option("NAME", add_.name, "Letters, digits, '.', '_' and '-'")->required();
    add.add_option("FILE", add_.source.files, kFilterFileHelp)->required();
    add.add_flag("--replace", add_.replace, "Take the place of another filter of this name");
    add.add_option("--description", add_.description, "A note to keep with the filter");
    AddJson(add);
    DefineFilterSource(add, "--", add_.source);
    add.add_flag("--bank", add_.source.reading.is_bank,
                 "Take all directions of a SOFA set, for scenes")
        ->excludes("--then", "--inputs", "--speakers", "--hesuvi", "--measurement", "--azimuth",
                   "--elevation");
  }

  void DefineDesign(CLI::App& filter) {
    CLI::App& design =
        Define(filter, "design", "Design and register a filter of linear phase",
               R"(  faltung filter design rumble highpass --rate 48k --cutoff 40 --transition 20
  faltung filter design phone bandpass --rate 16k --cutoff 300,3400 --transition 200
  faltung filter design channel lowpass --rate 2.4M --cutoff 20k --transition 8k --attenuation 60)",
               [this](const Client& client) {
                 return DesignFilter(client, name_, design_, replace_, style_);
               });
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
    AddJson(design);
  }

  void AddJson(CLI::App& command) {
    command.add_flag_callback(
        "--json", [this] { style_ = Style::kJson; }, "Print JSON");
  }

  void AddPlot(CLI::App& command) {
    command.add_option("--plot", path_, "Draw its impulse response, decay, magnitude and phase")
        ->type_name("FILE.svg")
        ->check([](const std::string& path) {
          const std::string extension = ExtensionOf(path);
          return extension.empty() || extension == ".svg" ? ""
                                                          : "plots are SVG; end the name in .svg";
        });
  }

  void DefineInspect() {
    CLI::App& inspect =
        Define(app_, "inspect", "Say what a filter file or a chain is; needs no server",
               R"(  faltung inspect hall.wav --plot hall.svg
  faltung inspect camilla.yml --rate 96k --json
  faltung inspect ParametricEQ.txt --then room.wav --export both.wav)",
               nullptr);
    inspect.add_option("FILE", inspect_.source.files, kFilterFileHelp)->required();
    AddJson(inspect);
    AddPlot(inspect);
    inspect.add_option("--export", inspect_.export_path, kExportHelp)->type_name("FILE");
    DefineFilterSource(inspect, "--", inspect_.source);
  }

  void DefineQueries(CLI::App& filter) {
    const auto add_name = [this](CLI::App& command) -> CLI::App& {
      command.add_option("NAME", name_, "The filter")->required();
      return command;
    };
    AddJson(Define(filter, "list", "List the filters", "  faltung filter list --json",
                   [this](const Client& client) { return ListFilters(client, style_); }));
    CLI::App& show =
        add_name(Define(filter, "show", "Describe a filter",
                        "  faltung filter show hall --plot hall.svg", [this](const Client& client) {
                          if (curves_channel_) return ShowCurves(client, name_, *curves_channel_);
                          return ShowFilter(client, name_, style_, path_, analyzes_);
                        }));
    AddJson(show);
    AddPlot(show);
    AddCount(show, "--curves", curves_channel_, "CHANNEL", 0, kMaxChannels,
             "Print the points of this channel's charts as JSON");
    show.add_flag("--analyze", analyzes_,
                  "Add its peak gain, onset, routing, decay times and clarity");
    add_name(Define(filter, "export", "Write a filter's taps to a file, bit for bit",
                    "  faltung filter export hall hall.wav\n  faltung filter export lowpass -",
                    [this](const Client& client) { return ExportFilter(client, name_, path_); }))
        .add_option("FILE", path_, kExportHelp)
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
        Define(app_, "convolve", "Filter files or a pipe with a filter file; needs no server",
               R"(  faltung convolve hall.wav speech.wav out.wav --peak -1
  faltung convolve hall.wav song.flac out.flac --normalize energy --wet -12dB --dry 1
  faltung convolve lowpass.txt in.wav out.wav --mode same --output-format input
  faltung convolve ParametricEQ.txt song.flac out.flac
  faltung convolve room.wav --then ParametricEQ.txt song.flac out.flac
  faltung convolve camilla.yml song.flac out.flac
  faltung convolve left.wav right.wav speech.wav out.wav
  faltung convolve left.wav --with right.wav music --out-dir corrected --album --peak -1

It starts a private faltung-server, unless --server or FALTUNG_SERVER names one. The FILTER of a
--switch is another file, or with a named server one of its filters.)",
               [this](const Client& client) { return Apply(client, apply_); });
    convolve.add_option("IR", apply_.filter, kFilterFileHelp)->required();
    DefineFiles(convolve);
    DefineJob(convolve, apply_);
    convolve.option_defaults()->group("The filter file");
    convolve
        .add_option("--with", apply_.with_files,
                    "A file with more of the filter's channels; may repeat")
        ->type_name("FILE")
        ->allow_extra_args(false);
    DefineFilterSource(convolve, "--filter-", apply_.source);
  }

  void DefineApply() {
    CLI::App& apply = Define(app_, "apply", "Stream files or a pipe through a registered filter",
                             R"(  faltung apply hall speech.wav out.flac --wet 0.1 --dry 1
  faltung apply lowpass in.wav out.wav --mode same
  faltung apply channel capture.cu8 out.cf32 --rate 2.4M --tune -250k --down 50
  faltung apply hall clips --out-dir wet --ext flac --skip-existing
  faltung apply left in.wav out.wav --switch 2s:right --fade 100ms
  faltung apply lowpass in.wav out.wav --window hann --window-size 1024
  faltung apply hall song.m4a - | ffplay -)",
                             [this](const Client& client) { return Apply(client, apply_); });
    apply.add_option("FILTER", apply_.filter, "NAME or NAME@REVISION")
        ->required()
        ->check([](const std::string& text) {
          return text.empty() || text[0] == '@' ? "the name is missing" : "";
        });
    DefineFiles(apply);
    DefineJob(apply, apply_);
  }

  CLI::App app_;
  ConnectionFlags connection_;
  ConnectionFlags destination_{"to-"};
  bool replace_ = false;
  bool analyzes_ = false;
  std::optional<int> curves_channel_;
  std::optional<int64_t> confined_file_bytes_;
  Command command_;

  AddOptions add_;
  ApplyOptions apply_;
  InspectOptions inspect_;
  filters::DesignRequest design_;
  std::string first_input_;
  std::optional<std::string> second_file_;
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
