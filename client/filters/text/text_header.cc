#include "client/filters/text/text_header.h"

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <functional>
#include <regex>
#include <string>
#include <vector>

#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::filters {
namespace {

constexpr size_t kMaxLength = 200;

// A pattern for the start of a line, in which N stands for a number, and what a match means.
class Rule {
 public:
  using Apply = std::function<absl::Status(TextHeader&, const std::string& capture)>;

  Rule(const std::string& pattern, Apply apply)
      : pattern_(std::regex_replace("^" + pattern, std::regex("N"),
                                    R"((\d+(?:[.,]\d+)?(?:e[-+]?\d+)?))"),
                 std::regex::icase),
        apply_(std::move(apply)) {}

  // For a pattern with an N.
  Rule(const std::string& pattern, void (*note)(TextHeader&, double))
      : Rule(pattern, Apply([note](TextHeader& header, std::string number) {
               std::replace(number.begin(), number.end(), ',', '.');
               note(header, std::min(1e18, std::strtod(number.c_str(), nullptr)));
               return absl::OkStatus();
             })) {}

  Rule(const std::string& pattern, const absl::Status& refusal)
      : Rule(pattern, Apply([refusal](TextHeader&, const std::string&) { return refusal; })) {}

  Rule(const std::string& pattern, bool TextHeader::*flag)
      : Rule(pattern, Apply([flag](TextHeader& header, const std::string&) {
               header.*flag = true;
               return absl::OkStatus();
             })) {}

  // For a pattern that captures the evidence.
  Rule(const std::string& pattern, NotTaps::Kind kind)
      : Rule(pattern, Apply([kind](TextHeader& header, const std::string& words) {
               header.not_taps = {kind, "the header says " + Excerpt(words)};
               return absl::OkStatus();
             })) {}

  absl::Status Try(const std::string& line, TextHeader& header) const {
    std::smatch match;
    return std::regex_search(line, match, pattern_) ? apply_(header, match[1]) : absl::OkStatus();
  }

 private:
  std::regex pattern_;
  Apply apply_;
};

int ToCount(double number) { return static_cast<int>(std::min(1e9, number)); }

void NoteInterval(TextHeader& header, double seconds) {
  const double rate = seconds > 0 ? 1 / seconds : 0;
  header.sample_rate_hz = std::abs(rate - std::round(rate)) < 1e-6 * rate ? std::round(rate) : rate;
}

absl::Status NoteVariable(TextHeader& header, const std::string& /*capture*/) {
  if (++header.variable_count == 1) return absl::OkStatus();
  return SecondSet();
}

absl::Status NoteOctaveType(TextHeader& header, const std::string& type) {
  header.has_octave_pairs = type.find("complex") != std::string::npos;
  if (std::regex_match(type, std::regex("(float )?(complex )?(matrix|scalar) *"))) {
    return absl::OkStatus();
  }
  return BadInput("Octave's type {} is not a plain matrix; use save -ascii -double", Excerpt(type));
}

const std::vector<Rule>& Rules() {
  using H = TextHeader&;
  const auto note_tap_count = +[](H h, double n) { h.tap_count = std::llround(n); };
  const auto note_channel_count = +[](H h, double n) { h.channel_count = ToCount(n); };
  static const std::vector<Rule> kRules = {
      // faltung filter export
      {R"([#%/*; ]*(?:sampl(?:e|ing)[ _]?rate|fs)[:=,;\s]+N *(?:hz\b|[,;\s]*$))",
       +[](H h, double n) { h.sample_rate_hz = n; }},
      {R"([#%/*; ]*(?:sampl(?:e|ing)[ _]?rate|fs)[:=,;\s]+N *khz\b)",
       +[](H h, double n) { h.sample_rate_hz = std::round(1000 * n); }},
      {"# channels: N *$", note_channel_count},
      {"# inputs: N *$", +[](H h, double n) { h.input_count = ToCount(n); }},
      // REW
      {R"(N\s*// sample interval)", NoteInterval},
      {R"(N\s*// response length)", note_tap_count},
      {R"([* ]*(freq(?:uency)?(?: ?\(hz\)|(?=[,;\t]))))", NotTaps::Kind::kFrequencyResponse},
      {R"(\* ir is normalised)", &TextHeader::is_normalized},
      {"filter settings file", NotFir()},
      // GNU Radio
      {R"(restype[,;\s]+iir)", NotFir()},
      {R"(restype[,;\s])", &TextHeader::is_gnu_radio},
      // Audacity
      {R"(.*\b(values (?:on|in) db(?: scale)?)\b)", NotTaps::Kind::kDecibels},
      {R"((?:.*\s)?N channels? \((?:mono|stereo)\))", note_channel_count},
      {"length processed: N samples", note_tap_count},
      {"left and right channels on alternate lines", &TextHeader::has_alternating_channels},
      // sox
      {R"(; channels N\s*$)", note_channel_count},
      {R"(; channels \d+\s*$)", &TextHeader::has_time_column},
      // MATLAB and Octave
      {R"(N\s*\*$)", +[](H h, double n) { h.scale = n; }},
      {R"(10\^?[-+]?\d+ *(?:x|\xc3\x97))",
       BadInput("this factor applies to the numbers below; save them with writematrix instead")},
      {"# (?:rows|columns): N *$",
       +[](H h, double n) { h.value_count = std::min(1e18, h.value_count.value_or(1) * n); }},
      {"(?:sos matrix|biquad\\d)", NotFir()},
      {"% *coefficient format *: *(?:hex|binary)",
       BadInput("the coefficients are not in decimal; export them with the format Decimal")},
      {"(?:# name:|numerator:)", Rule::Apply(NoteVariable)},
      {"# type: ((?:[a-z0-9_]+ )*(?:matrix|scalar|range|string|struct|cell)|double_range) *$",
       Rule::Apply(NoteOctaveType)},
      {"# ndims:", BadInput("the array is not a plain matrix; use save -ascii -double")},
  };
  return kRules;
}

}  // namespace

absl::Status TextHeader::Read(std::string_view line) {
  std::string text(line.substr(0, kMaxLength));
  std::erase(text, '"');
  for (const Rule& rule : Rules()) RETURN_IF_ERROR(rule.Try(text, *this));
  return absl::OkStatus();
}

absl::Status SecondSet() {
  return BadInput(
      "a second set of numbers starts here; save the taps of one filter alone, or for an IIR "
      "filter its impulse response");
}

absl::Status NotFir() {
  return BadInput(
      "this is an IIR filter, with feedback, and Faltung takes FIR filters; export its impulse "
      "response instead");
}

}  // namespace faltung::filters
