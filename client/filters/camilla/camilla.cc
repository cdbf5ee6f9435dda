#include "client/filters/camilla/camilla.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <string>
#include <vector>

#include "client/common/terminal.h"
#include "client/filters/camilla/camilla_filters.h"
#include "client/filters/camilla/fields.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr int64_t kChannelCountEnd = Algebra::kMaxChannels + 1;

class CamillaPipeline {
 public:
  CamillaPipeline(Fields& root, const CamillaContext& context)
      : context_(context),
        set_up_(context.set_up),
        filters_(root.Mapping("filters")),
        mixers_(root.Mapping("mixers")),
        processors_(root.Mapping("processors")),
        channels_(Inputs(context.input_count)) {}

  const std::vector<Channel>& channels() const { return channels_; }

  absl::Status Run(Fields step) {
    if (step.Flag("bypassed")) return absl::OkStatus();
    const std::string type = step.Text("type");
    if (type == "Filter") {
      RETURN_IF_ERROR(RunFilters(step));
    } else if (type == "Mixer") {
      RETURN_IF_ERROR(RunMixer(Definition(mixers_, step.Take("name"))));
    } else if (type == "Processor") {
      const std::string kind = Definition(processors_, step.Take("name")).Text("type");
      return BadInput(
          "the processor type {} is {}; give its step \"bypassed: true\" to leave it out",
          Excerpt(kind),
          Contains(kind, "Compressor|Gate|Limiter") ? "not linear" : "not supported");
    } else {
      RefuseNode(step.node(), "the step type {} is not known", Excerpt(type));
    }
    step.RefuseOthers();
    return absl::OkStatus();
  }

 private:
  // Finds what a step names in a section of the file, and moves to its line.
  Fields Definition(Fields& section, const YAML::Node& name) {
    const std::string key = context_.Expand(TextIn(name));
    if (!section.Has(key)) RefuseNode(name, "{} is not defined", Excerpt(key));
    Fields definition = section.Mapping(key);
    set_up_.MoveTo(definition.node().Mark().line + 1);
    return definition;
  }

  // A step has `channel` before version 3, and since then `channels`, where none means all.
  std::vector<int64_t> TakeChannels(Fields& step) const {
    const int64_t count = std::ssize(channels_);
    if (step.Has("channel")) return {step.Index("channel", count)};
    std::vector<int64_t> indices(step.Has("channels") ? 0 : count);
    std::iota(indices.begin(), indices.end(), 0);
    for (const YAML::Node& node : step.List("channels")) indices.push_back(IndexIn(node, count));
    return indices;
  }

  absl::Status RunFilters(Fields& step) {
    const std::vector<int64_t> indices = TakeChannels(step);
    for (const YAML::Node& node : step.List("names")) {
      if (indices.empty()) break;
      const Fields definition = Definition(filters_, node);
      const std::string& name = node.Scalar();
      if (!stages_.contains(name)) {
        ASSIGN_OR_RETURN(stages_[name],
                         MakeCamillaFilter(definition, context_.RateOf(name), context_));
      }
      for (const int64_t index : indices)
        RETURN_IF_ERROR(set_up_.algebra().Apply(stages_[name], channels_[index]));
    }
    return absl::OkStatus();
  }

  // Mappings with the same `dest` add up.
  absl::Status RunMixer(Fields mixer) {
    Fields counts = mixer.Mapping("channels");
    const int64_t inputs = counts.Index("in", kChannelCountEnd);
    if (inputs != std::ssize(channels_))
      return Misfit("the mixer takes {}, but gets {}", Count(inputs, "channel"), channels_.size());
    std::vector<Channel> outputs(counts.Index("out", kChannelCountEnd));
    RETURN_IF_ERROR(CheckChannelCount(std::ssize(outputs)));
    for (const YAML::Node& node : mixer.List("mapping")) {
      Fields mapping(node);
      Channel& sum = outputs[mapping.Index("dest", std::ssize(outputs))];
      const bool is_muted = mapping.Flag("mute");
      for (const YAML::Node& source_node : mapping.List("sources")) {
        Fields source(source_node);
        const Channel& input = channels_[source.Index("channel", inputs)];
        const double gain = TakeCamillaGain(source, 0);
        source.RefuseOthers();
        if (!is_muted) RETURN_IF_ERROR(set_up_.algebra().Mix(input, {.gain = gain}, sum));
      }
      mapping.RefuseOthers();
    }
    mixer.RefuseOthers("description|labels");
    channels_ = std::move(outputs);
    return absl::OkStatus();
  }

  const CamillaContext& context_;
  SetUp& set_up_;
  Fields filters_;
  Fields mixers_;
  Fields processors_;
  std::vector<Channel> channels_;
  std::map<std::string, Response> stages_;  // By the names of their filters.
};

// For a file that does not state its channels, as one that captures from a WAV file does not. The
// first mixer tells them, or else the signal, or else the highest channel that a step names.
int64_t GuessInputCount(Fields root, const FilterFileOptions& options) {
  int64_t count = 2;
  Fields mixers = root.Mapping("mixers");
  for (const YAML::Node& node : root.List("pipeline")) {
    Fields step(node);
    if (step.Flag("bypassed")) continue;
    if (const std::string name = step.Text("name", ""); mixers.Has(name))
      return mixers.Mapping(name).Mapping("channels").Index("in", kChannelCountEnd);
    count = std::max(count, step.Index("channel", Algebra::kMaxChannels, 0) + 1);
    for (const YAML::Node& channel : step.List("channels"))
      count = std::max(count, IndexIn(channel, Algebra::kMaxChannels) + 1);
  }
  if (options.channel_count > 0) return options.channel_count;
  return options.signal.channel_count > 1 ? options.signal.channel_count : count;
}

absl::StatusOr<FilterData> MakeCamilla(const SetUpText& file, const FilterFileOptions& options) {
  Fields root(LoadYaml(file.text));
  Fields devices = root.Mapping("devices");
  const double stated_hz = devices.Has("samplerate") ? devices.Positive("samplerate") : 0;
  SetUp set_up(file.path, options, stated_hz);
  if (set_up.rate_hz() == 0) return NeedsRate(file.path + " states no samplerate", options.flags);
  Fields capture = devices.Mapping("capture");
  const int64_t inputs = capture.Has("channels") ? capture.Index("channels", kChannelCountEnd)
                                                 : GuessInputCount(root, options);
  if (root.Has("devices")) {
    set_up.MoveTo(devices.node().Mark().line + 1);
    set_up.Note(Info("the devices are left out, but for their rate and channels"));
  }
  RETURN_IF_ERROR(set_up.Here(CheckChannelCount(inputs)));
  const CamillaContext context = {set_up, static_cast<int>(inputs), stated_hz};
  CamillaPipeline pipeline(root, context);
  const std::vector<YAML::Node> steps = root.List("pipeline");
  root.RefuseOthers("description|title");
  for (const YAML::Node& step : steps) RETURN_IF_ERROR(set_up.Here(pipeline.Run(Fields(step))));
  ASSIGN_OR_RETURN(FilterData filter, set_up.Finish(pipeline.channels(), context.input_count));
  filter.follows_channels = !capture.Has("channels");
  if (steps.empty())
    filter.notices.push_back(Warning("{} has no pipeline, so it changes nothing", file.path));
  return filter;
}

}  // namespace

bool IsCamillaText(std::string_view start) {
  // JSON is YAML too, but most JSON holds taps.
  if (Contains(start, R"(^\s*[{[])"))
    return Contains(start, R"(\bdevices"?\s*:)") && Contains(start, R"(\bpipeline"?\s*:)");
  return Contains(start, R"((?m)^ *["']?(devices|filters|mixers|pipeline)["']? *:)") &&
         Contains(start, R"(\b(type|samplerate)["']? *:)");
}

absl::StatusOr<FilterData> ReadCamilla(const SetUpText& file, const FilterFileOptions& options) {
  try {
    return MakeCamilla(file, options);
  } catch (const YAML::Exception& error) {
    return BadInput("{}, line {}: {:.300}", file.path, std::max(1, error.mark.line + 1), error.msg);
  }
}

}  // namespace faltung::filters
