#include "client/filters/convolvers/jconvolver.h"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <map>
#include <memory>
#include <numbers>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

// Takes a command's arguments off the front of its line. A faulty one sets status() and counts as
// 0.
class CommandArguments {
 public:
  explicit CommandArguments(std::string_view text) : rest_(text) {}

  const absl::Status& status() const { return status_; }

  // A word may be in quotes, or have a backslash before each space.
  std::string Word() {
    std::string word;
    char quote = 0;
    for (rest_ = Trim(rest_); !rest_.empty(); rest_.remove_prefix(1)) {
      const char c = rest_[0];
      if (quote == 0 && (c == ' ' || c == '\t')) break;
      if (c == quote || (word.empty() && quote == 0 && (c == '"' || c == '\''))) {
        quote = c == quote ? '\0' : c;
        continue;
      }
      if (c == '\\' && Contains(rest_.substr(1, 1), R"([ \t"'\\])")) rest_.remove_prefix(1);
      word += rest_[0];
    }
    return word;
  }

  double Gain() {
    const std::string word = Word();
    if (!ParseFinite(word))
      status_.Update(BadInput("{} stands where a gain should", Excerpt(word)));
    return ParseFinite(word).value_or(0);
  }

  int Whole(std::string_view what, int least = 0, int most = INT32_MAX) {
    const std::string word = Word();
    const int number = ParseWhole<int>(word).value_or(-1);
    if (number >= least && number <= most) return number;
    status_.Update(
        BadInput("{} stands where {} from {} to {} should", Excerpt(word), what, least, most));
    return 0;
  }

 private:
  std::string_view rest_;
  absl::Status status_;
};

// jconvolver's taps for a phase shift of 90 degrees, around the tap length / 2.
std::vector<double> HilbertTaps(int length) {
  const int middle = length / 2;
  std::vector<double> taps(length);
  for (int k = 1; k < middle; k += 2) {
    const double window = 0.43 + 0.57 * std::cos(std::numbers::pi * k / middle);
    taps[middle - k] = 2 * window / (std::numbers::pi * k);
    taps[middle + k] = -taps[middle - k];
  }
  return taps;
}

class JconvolverReader {
 public:
  JconvolverReader(const SetUpText& file, const FilterFileOptions& options)
      : file_(file), set_up_(file.path, options) {}

  absl::StatusOr<FilterData> Read() {
    for (const Line& line : LinesOf(file_)) {
      set_up_.MoveTo(line.number);
      CommandArguments arguments(line.text);
      RETURN_IF_ERROR(set_up_.Here(Run(arguments.Word(), arguments)));
    }
    if (max_length_ == 0) return BadInput("{} has no /convolver/new", file_.path);
    std::vector<Channel> outputs(output_count_);
    for (const auto& [pair, sum] : sums_) {
      // The delays count frames at the rate of the files, so a pair is resampled as a whole.
      for (const auto& [input, response] : *sum) {
        absl::StatusOr<Response> converted = set_up_.Convert(response, file_rate_hz_);
        ASSIGN_OR_RETURN(outputs[pair.second][pair.first],
                         Prefixed(file_.path + ": ", std::move(converted)));
      }
    }
    ASSIGN_OR_RETURN(FilterData filter, set_up_.Finish(outputs, input_count_));
    if (filter.sample_rate_hz == 0) filter.sample_rate_hz = file_rate_hz_;
    return filter;
  }

 private:
  using Pair = std::pair<int, int>;  // An input and an output, from 0.

  absl::Status Run(const std::string& command, CommandArguments& arguments) {
    if (Matches(command, "/jack/(client|server)|/(input|output)/name")) return absl::OkStatus();
    if (command == "/cd") {
      folder_ = arguments.Word();
      return absl::OkStatus();
    }
    if (command == "/convolver/new") {
      if (max_length_ > 0) return BadInput("there is a /convolver/new already");
      input_count_ = arguments.Whole("a count of inputs", 1, Algebra::kMaxChannels);
      output_count_ = arguments.Whole("a count of outputs", 1, Algebra::kMaxChannels);
      arguments.Whole("a partition size");
      max_length_ = arguments.Whole("a length", 1);
      return arguments.status();
    }
    if (!Matches(command, "/impulse/(read|dirac|hilbert|copy)"))
      return BadInput("{} is not a command of jconvolver", Excerpt(command));
    if (max_length_ == 0)
      return BadInput(
          "/convolver/new must come first; the files of mcfx_convolver lack it, and are not read");
    const Pair pair = TakePair(arguments);
    if (command == "/impulse/copy") return Copy(TakePair(arguments), pair, arguments);
    const double gain = arguments.Gain();
    int delay = arguments.Whole("a delay");
    std::vector<double> taps = {1};
    if (command == "/impulse/read") {
      ASSIGN_OR_RETURN(taps, ReadImpulse(arguments));
    } else if (command == "/impulse/hilbert") {
      taps = HilbertTaps(arguments.Whole("a length", 64, 65'536));
      delay -= static_cast<int>(taps.size() / 2);
    }
    RETURN_IF_ERROR(arguments.status());
    if (delay < 0) return BadInput("the delay must be at least half of the length");
    return AddImpulse(pair, gain, delay, std::move(taps));
  }

  Pair TakePair(CommandArguments& arguments) const {
    const int input = arguments.Whole("an input", 1, input_count_);
    return {input - 1, arguments.Whole("an output", 1, output_count_) - 1};
  }

  // The two pairs share one sum, so each also gets what is added later.
  absl::Status Copy(Pair from, Pair to, const CommandArguments& arguments) {
    RETURN_IF_ERROR(arguments.status());
    if (!sums_.contains(from)) return BadInput("the pair to copy from has no impulse yet");
    if (!sums_.emplace(to, sums_[from]).second) return BadInput("this pair has an impulse already");
    copies_.insert(to);
    return absl::OkStatus();
  }

  absl::StatusOr<std::vector<double>> ReadImpulse(CommandArguments& arguments) {
    const int offset = arguments.Whole("an offset");
    const int length = arguments.Whole("a length");
    const int channel = arguments.Whole("a channel", 1);
    RETURN_IF_ERROR(arguments.status());
    ASSIGN_OR_RETURN(const std::string path, set_up_.Find((folder_ / arguments.Word()).string()));
    ASSIGN_OR_RETURN(const FilterData* const file, set_up_.ReadTaps(path));
    if (file_rate_hz_ == 0) file_rate_hz_ = file->sample_rate_hz;
    if (file->sample_rate_hz != file_rate_hz_) {
      set_up_.Note(Warning("{} is for {} Hz, but is taken as it is for the first file's {} Hz",
                           path, file->sample_rate_hz, file_rate_hz_));
    }
    if (channel > file->channel_count)
      return BadInput("{} has only {}", path, Count(file->channel_count, "channel"));
    if (offset >= file->tap_count())
      return BadInput("{} has only {}", path, Count(file->tap_count(), "frame"));
    const int64_t left = file->tap_count() - offset;
    std::vector<double> taps(length > 0 ? std::min<int64_t>(length, left) : left);
    for (int64_t n = 0; n < std::ssize(taps); ++n) taps[n] = file->at(offset + n, channel - 1);
    return taps;
  }

  absl::Status AddImpulse(Pair pair, double gain, int delay, std::vector<double> taps) {
    if (copies_.contains(pair))
      return BadInput("this pair is a copy, so nothing can be added to it");
    if (std::ssize(taps) > max_length_ - delay) {
      set_up_.Note(Warning("the impulse is cut at the length of /convolver/new, {}", max_length_));
      if (delay >= max_length_) return absl::OkStatus();
      taps.resize(max_length_ - delay);
    }
    RETURN_IF_ERROR(set_up_.algebra().Spend(std::ssize(taps)));
    ASSIGN_OR_RETURN(Response impulse, set_up_.algebra().Delay(delay));
    impulse.gain = gain;
    impulse.Append(Fir(std::move(taps)));
    if (!sums_.contains(pair)) sums_[pair] = std::make_shared<Channel>();
    return set_up_.algebra().Mix(Inputs(1).front(), impulse, *sums_[pair]);
  }

  const SetUpText& file_;
  SetUp set_up_;
  std::filesystem::path folder_;  // That of the last /cd.
  int input_count_ = 0;
  int output_count_ = 0;
  int max_length_ = 0;
  double file_rate_hz_ = 0;                        // That of the first file.
  std::map<Pair, std::shared_ptr<Channel>> sums_;  // Each as a response to input 0.
  std::set<Pair> copies_;
};

}  // namespace

bool IsJconvolverText(std::string_view start) {
  return Contains(start, R"((?m)^[ \t]*/(convolver/new|impulse/\w+)\s)");
}

absl::StatusOr<FilterData> ReadJconvolver(const SetUpText& file, const FilterFileOptions& options) {
  return JconvolverReader(file, options).Read();
}

}  // namespace faltung::filters
