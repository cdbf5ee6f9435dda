#include "client/filters/convolvers/convolver_cfg.h"

#include <algorithm>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "client/audio/metadata/channel_layout.h"
#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

class CfgReader {
 public:
  CfgReader(const SetUpText& file, const FilterFileOptions& options, const CfgHeader& header)
      : header_(header), set_up_(file.path, options, header.rate_hz), lines_(LinesOf(file)) {}

  absl::StatusOr<FilterData> Read() {
    RETURN_IF_ERROR(set_up_.Here(ReadLines()));
    return set_up_.Finish(outputs_, header_.input_count);
  }

 private:
  // A channel, and the weight that it has in a path.
  using Weights = std::vector<std::pair<int, double>>;

  absl::Status ReadLines() {
    RETURN_IF_ERROR(NextLine("the header").status());
    RETURN_IF_ERROR(CheckChannelCount(header_.input_count));
    RETURN_IF_ERROR(CheckChannelCount(header_.output_count));
    if (header_.mask != 0 && header_.mask != audio::UsualMask(header_.output_count))
      set_up_.Note(Info("the outputs keep their order, but lose the mask {:x}", header_.mask));
    inputs_ = Inputs(header_.input_count);
    outputs_.resize(header_.output_count);
    ASSIGN_OR_RETURN(const std::vector<Response> delays, ReadDelays());
    for (size_t i = 0; i < inputs_.size(); ++i)
      RETURN_IF_ERROR(set_up_.algebra().Apply(delays[i], inputs_[i]));
    while (next_ < lines_.size()) RETURN_IF_ERROR(ReadPath());
    for (size_t i = 0; i < outputs_.size(); ++i)
      RETURN_IF_ERROR(set_up_.algebra().Apply(delays[inputs_.size() + i], outputs_[i]));
    return absl::OkStatus();
  }

  absl::StatusOr<std::string_view> NextLine(std::string_view what) {
    if (next_ == lines_.size()) return BadInput("the file ends where {} should follow", what);
    set_up_.MoveTo(lines_[next_].number);
    return lines_[next_++].text;
  }

  // Those of the inputs and then those of the outputs, on any number of lines.
  absl::StatusOr<std::vector<Response>> ReadDelays() {
    std::vector<Response> delays;
    while (next_ < lines_.size() && Matches(lines_[next_].text, R"([-+\d.,\s]+)")) {
      ASSIGN_OR_RETURN(const std::string_view line, NextLine("the delays"));
      for (const std::string_view word : SplitWords(line)) {
        const std::optional<double> ms = ParseFinite(word);
        if (!ms) return BadInput("{} is not a delay in milliseconds", Excerpt(word));
        ASSIGN_OR_RETURN(delays.emplace_back(),
                         set_up_.algebra().Delay(*ms * set_up_.rate_hz() / 1000));
      }
    }
    // Old files have no delays, and those that were made from another often have too few zeros.
    const size_t count = inputs_.size() + outputs_.size();
    if (delays.size() != count && std::ranges::any_of(delays, &Response::delay)) {
      return BadInput("the inputs and the outputs need {} delays, not {}", count, delays.size());
    }
    delays.resize(count);
    return delays;
  }

  // "1.5" is channel 1 at the weight 0.5, and "1.0" is channel 1 at the weight 1. A minus inverts.
  absl::StatusOr<Weights> ReadWeights(int count, std::string_view side) {
    ASSIGN_OR_RETURN(const std::string_view line, NextLine(fmt::format("a path's {}s", side)));
    Weights weights;
    for (const std::string_view word : SplitWords(line)) {
      std::string_view digits;
      std::string_view decimals;
      if (!Matches(word, R"([-+]?(\d{1,9})(?:\.(\d*))?)", {&digits, &decimals}) ||
          ParseWhole<int>(digits) >= count) {
        return BadInput("{} is not one of the {}, as in 0.0 or -1.5", Excerpt(word),
                        Count(count, side));
      }
      const double weight = ParseFinite("0." + std::string(decimals)).value_or(0);
      weights.emplace_back(ParseWhole<int>(digits).value_or(0),
                           (word[0] == '-' ? -1 : 1) * (weight == 0 ? 1 : weight));
    }
    return weights;
  }

  absl::StatusOr<Response> ReadFir() {
    ASSIGN_OR_RETURN(const std::string_view name, NextLine("a file"));
    ASSIGN_OR_RETURN(const std::string path, set_up_.Find(name));
    std::optional<audio::RawSignal> raw;
    if (const std::string extension = ExtensionOf(path); extension == ".pcm" || extension == ".dbl")
      raw = {.type = audio::RawTypesByName().at(extension == ".pcm" ? "f32" : "f64")};
    ASSIGN_OR_RETURN(const FilterData* const file, set_up_.ReadTaps(path, raw));
    const double from_hz = raw ? header_.rate_hz : file->sample_rate_hz;
    if (from_hz != header_.rate_hz)
      set_up_.Note(Warning("{} is for {} Hz, and not for the header's rate", path, from_hz));
    ASSIGN_OR_RETURN(const std::string_view channel, NextLine("the file's channel"));
    if (!Matches(channel, R"(\d{1,9})"))
      return BadInput("{} is not a channel from 0", Excerpt(channel));
    return set_up_.FirOf(*file, ParseWhole<int>(channel).value_or(0), from_hz);
  }

  absl::Status ReadPath() {
    Algebra& algebra = set_up_.algebra();
    ASSIGN_OR_RETURN(const Response fir, ReadFir());
    ASSIGN_OR_RETURN(const Weights sources, ReadWeights(header_.input_count, "input"));
    ASSIGN_OR_RETURN(const Weights targets, ReadWeights(header_.output_count, "output"));
    Channel path;
    for (const auto& [input, weight] : sources)
      RETURN_IF_ERROR(algebra.Mix(inputs_[input], {.gain = weight}, path));
    RETURN_IF_ERROR(algebra.Apply(fir, path));
    for (const auto& [output, weight] : targets)
      RETURN_IF_ERROR(algebra.Mix(path, {.gain = weight}, outputs_[output]));
    return absl::OkStatus();
  }

  const CfgHeader header_;
  SetUp set_up_;
  const std::vector<Line> lines_;
  size_t next_ = 0;  // An index into lines_.
  std::vector<Channel> inputs_;
  std::vector<Channel> outputs_;
};

}  // namespace

std::optional<CfgHeader> CfgHeaderOf(std::string_view start) {
  std::string_view rate;
  std::string_view inputs;
  std::string_view outputs;
  std::string_view mask;
  // A table of taps can start with four numbers too, but names no file after them.
  if (!Contains(start,
                R"(^(?:\s*#.*\n)*\s*([1-9]\d{3,7})[ \t]+(\d{1,9})[ \t]+(\d{1,9})[ \t]+(?:0[xX])?)"
                R"(([[:xdigit:]]{1,8})[ \t]*\n(?:[-+\d.,\s]*\n|\s*#.*\n)*)"
                R"([ \t]*[^#\s].*\.[[:alpha:]]{2}\w{0,2}"?\s)",
                {&rate, &inputs, &outputs, &mask})) {
    return std::nullopt;
  }
  return CfgHeader{ParseWhole<int>(rate).value_or(0), ParseWhole<int>(inputs).value_or(0),
                   ParseWhole<int>(outputs).value_or(0),
                   ParseWhole<uint32_t>(mask, 16).value_or(0)};
}

absl::StatusOr<FilterData> ReadConvolverCfg(const SetUpText& file,
                                            const FilterFileOptions& options) {
  return CfgReader(file, options, CfgHeaderOf(file.text).value_or(CfgHeader())).Read();
}

}  // namespace faltung::filters
