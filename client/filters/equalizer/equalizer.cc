#include "client/filters/equalizer/equalizer.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include <algorithm>
#include <map>
#include <numeric>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "client/common/terminal.h"
#include "client/filters/equalizer/channels.h"
#include "client/filters/equalizer/devices.h"
#include "client/filters/equalizer/expressions.h"
#include "client/filters/equalizer/parameters.h"
#include "client/filters/equalizer/settings.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr int kMaxCommands = 10'000;  // A file's commands count each time that it is included.
constexpr size_t kMaxIncludeDepth = 32;

// The If commands of one file that have not ended yet.
class Conditions {
 public:
  bool are_met() const { return open_.empty() || open_.back().is_met; }
  std::optional<int64_t> open_line() const {
    return open_.empty() ? std::nullopt : std::optional(open_.back().line);
  }

  // Takes If, ElseIf, Else or EndIf. A condition is evaluated only if it can matter.
  absl::Status Take(const EqualizerCommand& command, Expressions& expressions) {
    if (command.name == "if") open_.push_back({command.line, /*is_settled=*/!are_met()});
    if (open_.empty()) return BadInput("no If comes before this line");
    Block& block = open_.back();
    if (command.name == "endif") {
      open_.pop_back();
      return absl::OkStatus();
    }
    block.is_met = !block.is_settled;
    if (block.is_met && command.name != "else") {
      ASSIGN_OR_RETURN(block.is_met, expressions.IsTrue(command.text));
    }
    block.is_settled |= block.is_met;
    return absl::OkStatus();
  }

 private:
  struct Block {
    int64_t line = 0;
    bool is_settled = false;  // Whether no later branch can be taken.
    bool is_met = false;
  };

  std::vector<Block> open_;
};

// Runs the commands as Equalizer APO does: once for the stage pre-mix, and once for post-mix.
//
// How many channels the filter needs shows only as the commands run. So the first try has one
// channel, and a command that needs more ends that try and starts another.
class Equalizer {
 public:
  Equalizer(const SetUpText& file, const FilterFileOptions& options)
      : options_(options),
        path_(file.path),
        set_up_(file.path, options),
        device_(options.device),
        files_({{file.path, ParseEqualizer(file.text)}}) {}

  absl::StatusOr<FilterData> Make() {
    RETURN_IF_ERROR(CheckChannelCount(count_));
    absl::Status status = Try();
    while (absl::IsAborted(status)) status = Try();
    RETURN_IF_ERROR(set_up_.Here(status));
    RETURN_IF_ERROR(Prefixed(path_ + ": ", device_.CheckFound()));
    // Without routing, a mono signal goes through each of the filter's channels, as in any stream.
    if (has_routing_ && options_.signal.channel_count == 1)
      RETURN_IF_ERROR(set_up_.Here(channels_->FeedWithMono()));
    ASSIGN_OR_RETURN(FilterData filter, set_up_.Finish(channels_->all(), channels_->input_count()));
    filter.follows_channels = count_ > 1 || uses_channel_count_;
    if (!has_effect_)
      filter.notices.push_back(Warning("{}: no filter in it is on, so it changes nothing", path_));
    return filter;
  }

 private:
  // What the commands so far have selected. An included file starts with its includer's selection,
  // and cannot change that.
  struct Selection {
    std::vector<int> channels;
    bool is_in_stage = false;
  };

  // Gives ABORTED if it must be tried again with more channels.
  absl::Status Try() {
    channels_.emplace(count_, options_.signal, set_up_);
    const int signal_count = options_.signal.channel_count;
    for (const char* stage : {"pre-mix", "post-mix"}) {
      stage_ = stage;
      command_count_ = 0;
      include_chain_.clear();
      expressions_.emplace();
      expressions_->Define("stage", stage_);
      expressions_->Define("sampleRate", set_up_.rate_hz());
      expressions_->Define("inputChannelCount", signal_count > 0 ? signal_count : count_);
      expressions_->Define("outputChannelCount", std::max(signal_count, count_));
      DefineDevice();
      RETURN_IF_ERROR(RunFile(path_, {AllChannels(), stage_ == "post-mix"}));
      channels_->DropVirtualChannels(options_.flags);
    }
    return absl::OkStatus();
  }

  absl::Status RunFile(const std::string& path, Selection selection) {
    const EqualizerSettings& settings = files_.at(path);
    include_chain_.push_back(path);
    for (const auto& [line, notice] : settings.notices) {
      set_up_.MoveTo(path, line);
      set_up_.Note(notice);
    }
    Conditions conditions;
    bool has_device = true;
    for (const EqualizerCommand& command : settings.commands) {
      set_up_.MoveTo(path, command.line);
      if (++command_count_ > kMaxCommands)
        return BadInput("there are more than {} commands", kMaxCommands);
      if (command.name == "device") {
        ASSIGN_OR_RETURN(has_device, SelectDevice(command.text, settings));
      } else if (has_device) {
        RETURN_IF_ERROR(Run(command, conditions, selection));
      }
    }
    if (const std::optional<int64_t> line = conditions.open_line()) {
      set_up_.MoveTo(path, *line);
      set_up_.Note(Warning("this If has no EndIf, so it lasts to the end of the file"));
    }
    include_chain_.pop_back();
    return absl::OkStatus();
  }

  absl::Status Run(const EqualizerCommand& command, Conditions& conditions, Selection& selection) {
    const std::string& name = command.name;
    if (Contains(command.text, "inputChannelCount|outputChannelCount")) {
      uses_channel_count_ = true;
      if (options_.signal.channel_count == 0) RETURN_IF_ERROR(NeedChannels(2));
    }
    if (device_.name().empty() && Contains(command.text, "deviceName|connectionName|deviceGuid"))
      set_up_.Note(Warning("without --device, the device's name is empty"));
    if (Matches(name, "if|elseif|else|endif")) return conditions.Take(command, *expressions_);
    if (!conditions.are_met()) return absl::OkStatus();
    if (name.empty()) {
      return BadInput("{} is not a command of Equalizer APO; to leave a line out, start it with #",
                      Excerpt(command.text));
    }
    if (!selection.is_in_stage && !Matches(name, "eval|include|stage")) return absl::OkStatus();
    ASSIGN_OR_RETURN(const std::string text, expressions_->Expand(command.text));
    if (name == "eval") return expressions_->Evaluate(text).status();
    if (name == "include") return Include(text, selection);
    if (name == "stage") return SelectStage(text, selection);
    if (name == "channel") return SelectChannels(text, selection);
    if (name == "copy") return Copy(text, command.line);
    if (name == "convolution") return Convolve(text, selection);
    ASSIGN_OR_RETURN(const std::optional<Response> stage, StageFor(name, std::string(Trim(text))));
    if (!stage) return absl::OkStatus();
    has_effect_ = true;
    for (const int index : selection.channels)
      RETURN_IF_ERROR(set_up_.algebra().Apply(*stage, channels_->all()[index]));
    return absl::OkStatus();
  }

  // Gives nothing for a filter that is off.
  absl::StatusOr<std::optional<Response>> StageFor(const std::string& name,
                                                   const std::string& text) {
    if (name == "preamp") {
      ASSIGN_OR_RETURN(const double db, ParsePreamp(text));
      return Response{.gain = FromDecibels(db)};
    }
    if (name == "delay") {
      ASSIGN_OR_RETURN(const double frames, ParseDelay(text, set_up_.rate_hz()));
      return set_up_.algebra().Delay(frames);
    }
    if (name == "graphiceq") {
      ASSIGN_OR_RETURN(Curve curve, ParseCurve(text));
      return set_up_.CurveStage(std::move(curve));
    }
    if (name != "filter") {
      return BadInput("{} is not a fixed linear filter; to leave the line out, start it with #",
                      name == "vstplugin" ? "a VST plug-in" : "LoudnessCorrection");
    }
    ASSIGN_OR_RETURN(const auto iir, ParseIir(text));
    if (iir) {
      const auto middle = iir->begin() + std::ssize(*iir) / 2;
      return set_up_.Recursion({iir->begin(), middle}, {middle, iir->end()});
    }
    ASSIGN_OR_RETURN(const std::optional<Band> band,
                     ParseBand(text, files_.at(include_chain_.back()).decimal_mark));
    if (!band) return std::nullopt;
    if (!band->has_gain() && band->gain_db != 0)
      set_up_.Note(Info("this type of filter has no gain, so its Gain has no effect"));
    return set_up_.BandStage(*band);
  }

  absl::Status Include(const std::string& name, const Selection& selection) {
    ASSIGN_OR_RETURN(const std::string path, set_up_.Find(name));
    if (std::ranges::count(include_chain_, path) > 0)
      return BadInput("{} includes itself, in a loop", path);
    if (include_chain_.size() == kMaxIncludeDepth)
      return BadInput("includes are nested more than {} deep, or form a loop", kMaxIncludeDepth);
    if (!files_.contains(path)) {
      ASSIGN_OR_RETURN(const SetUpText file, set_up_.ReadText(path, 1));
      files_[path] = ParseEqualizer(file.text);
    }
    return RunFile(path, selection);
  }

  absl::StatusOr<bool> SelectDevice(const std::string& patterns,
                                    const EqualizerSettings& settings) {
    if (considered_.insert(&settings).second) RETURN_IF_ERROR(device_.Consider(settings));
    DefineDevice();
    const bool fits = device_.Fits(patterns);
    if (!Matches(patterns, "(?i)all")) {
      set_up_.Note(Info("the commands for the device {} {}", Excerpt(patterns),
                        fits ? "count" : "are left out"));
    }
    return fits;
  }

  void DefineDevice() {
    for (const char* name : {"deviceName", "connectionName", "deviceGuid"})
      expressions_->Define(name, device_.name());
  }

  absl::Status SelectStage(const std::string& text, Selection& selection) {
    if (!Matches(text, R"((?i)(\s*(pre-mix|post-mix|capture))+)"))
      return BadInput("{} is not among the stages pre-mix, post-mix and capture", Excerpt(text));
    if (!Contains(text, "(?i)mix"))
      set_up_.Note(Warning("the commands for the stage capture are left out"));
    selection.is_in_stage = absl::AsciiStrToLower(text).find(stage_) != std::string::npos;
    return absl::OkStatus();
  }

  absl::Status SelectChannels(const std::string& text, Selection& selection) {
    const std::set<std::string> names =
        absl::StrSplit(absl::AsciiStrToUpper(text), absl::ByAnyChar(" \t,"), absl::SkipEmpty());
    if (names.empty())
      return BadInput("no channel is named; write \"Channel: all\" for all of them");
    selection.channels = AllChannels();
    if (names.contains("ALL")) return absl::OkStatus();
    RETURN_IF_ERROR(NeedChannels(names));
    std::set<int> indices;
    for (const std::string& name : names) {
      ASSIGN_OR_RETURN(const std::optional<int> index, channels_->Find(name));
      if (index) indices.insert(*index);
    }
    selection.channels.assign(indices.begin(), indices.end());
    return absl::OkStatus();
  }

  absl::Status Copy(const std::string& text, int64_t line) {
    ASSIGN_OR_RETURN(const std::vector<CopyAssignment> assignments, ParseCopy(text));
    std::set<std::string> names;
    for (const CopyAssignment& assignment : assignments) {
      names.insert(assignment.target);
      for (const CopyTerm& term : assignment.terms) names.insert(term.source);
    }
    RETURN_IF_ERROR(NeedChannels(names));
    has_effect_ = has_routing_ = true;
    return channels_->Copy(assignments, include_chain_.back(), line);
  }

  // Deals the file's channels round to the selected ones.
  absl::Status Convolve(const std::string& name, const Selection& selection) {
    ASSIGN_OR_RETURN(const std::string path, set_up_.Find(name));
    ASSIGN_OR_RETURN(const FilterData* const file, set_up_.ReadTaps(path));
    if (count_ == 1 && file->channel_count > 1) RETURN_IF_ERROR(NeedChannels(file->channel_count));
    const auto count = static_cast<int>(selection.channels.size());
    if (count < file->channel_count)
      set_up_.Note(Info("{} of the {} channels of {} are used", count, file->channel_count, path));
    for (int i = 0; i < count; ++i) {
      ASSIGN_OR_RETURN(const Response stage,
                       set_up_.FirOf(*file, i % file->channel_count, file->sample_rate_hz));
      RETURN_IF_ERROR(set_up_.algebra().Apply(stage, channels_->all()[selection.channels[i]]));
    }
    has_effect_ = true;
    return absl::OkStatus();
  }

  // A stated count of channels never changes. Otherwise a signal of several channels sets it.
  absl::Status NeedChannels(int count) {
    if (options_.signal.channel_count > 1) count = options_.signal.channel_count;
    if (options_.channel_count > 0 || count <= count_) return absl::OkStatus();
    RETURN_IF_ERROR(CheckChannelCount(count));
    count_ = count;
    return absl::AbortedError("more channels are needed");
  }

  absl::Status NeedChannels(const std::set<std::string>& names) {
    int count = 2;
    for (const std::string& name : names) count = std::max(count, ChannelsNeededFor(name));
    return NeedChannels(count);
  }

  std::vector<int> AllChannels() {
    std::vector<int> indices(channels_->all().size());
    std::iota(indices.begin(), indices.end(), 0);
    return indices;
  }

  const FilterFileOptions& options_;
  const std::string path_;
  SetUp set_up_;
  DeviceChoice device_;
  std::map<std::string, EqualizerSettings> files_;  // By path.
  std::set<const EqualizerSettings*> considered_;   // The files whose devices `device_` has seen.
  int count_ = std::max(1, options_.channel_count);
  bool uses_channel_count_ = false;
  bool has_effect_ = false;
  bool has_routing_ = false;

  std::optional<DeviceChannels> channels_;  // Those of this try.
  // These belong to one stage of a try.
  std::string stage_;
  std::optional<Expressions> expressions_;
  std::vector<std::string> include_chain_;  // The file that is running comes last.
  int command_count_ = 0;
};

}  // namespace

absl::StatusOr<FilterData> ReadEqualizer(const SetUpText& file, const FilterFileOptions& options) {
  if (options.design_rate_hz <= 0)
    return NeedsRate(file.path + " holds an equalizer's settings", options.flags);
  return Equalizer(file, options).Make();
}

}  // namespace faltung::filters
