#include "client/filters/text/text_header.h"

#include <absl/strings/str_replace.h>

#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <string>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

// A comment or a title, and what the last pattern that matched it has captured.
class HeaderLine {
 public:
  explicit HeaderLine(std::string_view text) : text_(text.substr(0, kMaxLength)) {
    std::erase(text_, '"');
  }

  // Letter case plays no part. An N in the pattern captures a number.
  bool StartsWith(const std::string& pattern) {
    constexpr const char* kNumber = R"((\d+(?:[.,]\d+)?(?:e[-+]?\d+)?))";
    return Contains(text_, "(?i)^" + absl::StrReplaceAll(pattern, {{"N", kNumber}}), {&capture_});
  }

  std::string_view capture() const { return capture_; }
  double number() const {
    std::string digits(capture_);
    std::replace(digits.begin(), digits.end(), ',', '.');
    return std::min(1e18, std::strtod(digits.c_str(), nullptr));
  }
  int count() const { return static_cast<int>(std::min(1e9, number())); }
  std::string evidence() const { return "the header says " + Excerpt(capture_); }

 private:
  static constexpr size_t kMaxLength = 200;

  std::string text_;
  std::string_view capture_;
};

double RateForInterval(double seconds) {
  const double rate = seconds > 0 ? 1 / seconds : 0;
  return std::abs(rate - std::round(rate)) < 1e-6 * rate ? std::round(rate) : rate;
}

}  // namespace

absl::Status TextHeader::Read(std::string_view text) {
  HeaderLine line(text);

  // faltung filter export
  const std::string rate = R"([#%/*; ]*(?:sampl(?:e|ing)[ _]?rate|fs)[:=,;\s]+N *)";
  if (line.StartsWith(rate + R"((?:hz\b|[,;\s]*$))")) sample_rate_hz = line.number();
  if (line.StartsWith(rate + R"(khz\b)")) sample_rate_hz = std::round(1000 * line.number());
  if (line.StartsWith("# channels: N *$")) channel_count = line.count();
  if (line.StartsWith("# inputs: N *$")) input_count = line.count();

  // REW
  if (line.StartsWith(R"(N\s*// sample interval)")) sample_rate_hz = RateForInterval(line.number());
  if (line.StartsWith(R"(N\s*// response length)")) tap_count = std::llround(line.number());
  if (line.StartsWith(R"([* ]*(freq(?:uency)? ?\(hz\)))") ||
      line.StartsWith(R"([* ]*(freq(?:uency)?)[,;\t])")) {
    not_taps = {NotTaps::Kind::kFrequencyResponse, line.evidence()};
  }
  if (line.StartsWith(R"(\* ir is normalised)")) is_normalized = true;
  if (line.StartsWith("filter settings file")) return NotFir();

  // GNU Radio
  if (line.StartsWith(R"(restype[,;\s]+iir)")) return NotFir();
  if (line.StartsWith(R"(restype[,;\s])")) is_gnu_radio = true;

  // Audacity
  if (line.StartsWith(R"(.*\b(values (?:on|in) db(?: scale)?)\b)")) {
    not_taps = {NotTaps::Kind::kDecibels, line.evidence()};
  }
  if (line.StartsWith(R"((?:.*\s)?N channels? \((?:mono|stereo)\))")) channel_count = line.count();
  if (line.StartsWith("length processed: N samples")) tap_count = std::llround(line.number());
  if (line.StartsWith("left and right channels on alternate lines"))
    has_alternating_channels = true;

  // sox
  if (line.StartsWith(R"(; channels N\s*$)")) channel_count = line.count();
  if (line.StartsWith(R"(; channels \d+\s*$)")) has_time_column = true;

  // MATLAB and Octave
  if (line.StartsWith(R"(N\s*\*$)")) scale = line.number();
  if (line.StartsWith(R"(10\^?[-+]?\d+ *(?:x|\xc3\x97))")) {
    return BadInput("this factor applies to the numbers below; save them with writematrix instead");
  }
  if (line.StartsWith("# (?:rows|columns): N *$")) {
    value_count = std::min(1e18, value_count.value_or(1) * line.number());
  }
  if (line.StartsWith(R"((?:sos matrix|biquad\d))")) return NotFir();
  if (line.StartsWith("% *coefficient format *: *(?:hex|binary)")) {
    return BadInput("the coefficients are not in decimal; export them with the format Decimal");
  }
  if (line.StartsWith("(?:# name:|numerator:)") && ++variable_count > 1) return SecondSet();
  if (line.StartsWith(
          R"(# type: ((?:\w+ )*(?:matrix|scalar|range|string|struct|cell)|double_range) *$)")) {
    const std::string_view type = line.capture();
    has_octave_pairs = Contains(type, "complex");
    if (!Matches(type, "(float )?(complex )?(matrix|scalar)")) {
      return BadInput("Octave's type {} is not a plain matrix; use save -ascii -double",
                      Excerpt(type));
    }
  }
  if (line.StartsWith("# ndims:")) {
    return BadInput("the array is not a plain matrix; use save -ascii -double");
  }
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
