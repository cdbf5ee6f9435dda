#include "client/filters/equalizer/parameters.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_replace.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <set>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr double kMaxGainDb = 300;

// Takes words and numbers off the front of a text. They need no space between them, as in "6dB".
// Case plays no part, and numbers may have a decimal comma.
class Parameters {
 public:
  // `text` must not start with a space. `decimal_mark` is that of the whole file, or 0 if unknown.
  explicit Parameters(std::string_view text, char decimal_mark = 0)
      : whole_(text), rest_(text), decimal_mark_(decimal_mark) {}

  bool is_done() const { return rest_.empty(); }
  bool is_at_number() const { return rest_.find_first_of("+-.0123456789") == 0; }
  absl::Status Unexpected(std::string_view wanted) const {
    if (is_done()) return BadInput("{} is missing at its end", wanted);
    return BadInput("{} stands where {} should", Excerpt(rest_), wanted);
  }

  // The letters at the front, in upper case. They are not taken.
  std::string NextWord() const {
    return absl::AsciiStrToUpper(
        std::string(rest_.begin(), std::ranges::find_if_not(rest_, absl::ascii_isalpha)));
  }
  // Takes `word`, whose letters must be in upper case, if it comes next. Gives whether it did.
  bool Take(std::string_view word) {
    if (absl::ascii_isalpha(word.front()) ? NextWord() != word : !rest_.starts_with(word))
      return false;
    Advance(word.size());
    return true;
  }

  absl::StatusOr<double> Number(std::string_view what) {
    const std::string_view text = NextNumber();
    double value = 0;
    if (!absl::SimpleAtod(absl::StrReplaceAll(std::string(text), {{",", "."}}), &value) ||
        !std::isfinite(value)) {
      return Unexpected(what);
    }
    Advance(text.size());
    return value;
  }

  absl::StatusOr<double> Positive(std::string_view what) {
    ASSIGN_OR_RETURN(const double value, Number(what));
    if (value <= 0) return BadInput("{} must be above 0, and is {}", what, value);
    return value;
  }

  absl::StatusOr<double> Decibels() {
    ASSIGN_OR_RETURN(const double db, Number("a gain"));
    if (std::abs(db) > kMaxGainDb)
      return BadInput("a gain of {} dB is beyond {} dB", db, kMaxGainDb);
    Take("DB");
    return db;
  }

  // Older versions of REW group a frequency's digits, with a comma, a point or a space.
  absl::StatusOr<double> Frequency() {
    const std::string text(NextNumber());
    const bool may_be_grouped = Matches(text, R"([1-9]\d?[.,]\d{3})");
    const size_t mark = text.find_first_of(".,");
    // In "1.250,5" and "1'250", the first mark can only group.
    if (std::string_view thousands;
        Contains(rest_, R"(^([1-9]\d?)(?:\.\d{3},|,\d{3}\.|'\d{3}))", {&thousands})) {
      Advance(thousands.size() + 1);
      ASSIGN_OR_RETURN(const double rest, Number("a frequency"));
      TakeHertz();
      return 1000 * ParseWhole<int>(thousands).value_or(0) + rest;
    }
    ASSIGN_OR_RETURN(double hz, Positive("a frequency"));
    if (std::fmod(hz, 1) == 0 && NextNumber().find_first_of(".,") >= 3 &&
        NextNumber().size() >= 3) {
      ASSIGN_OR_RETURN(const double rest, Number("a frequency"));
      hz = 1000 * hz + rest;
    }
    if (Take("KHZ")) return 1000 * hz;
    TakeHertz();
    if (!may_be_grouped || hz > 24) return hz;
    // The line's other numbers show which of the two is the decimal mark, or else the file's do.
    const char other = text[mark] == ',' ? '.' : ',';
    const bool is_alone = std::ranges::count(whole_, text[mark]) == 1;
    if (whole_.find(other) != std::string_view::npos || (is_alone && decimal_mark_ == other))
      return std::round(1000 * hz);
    if (hz >= 10 && (!is_alone || decimal_mark_ == text[mark])) return hz;
    return BadInput(
        "{} could be {} Hz or {:.0f} Hz; write it with fewer or more than three decimals, or with "
        "none",
        Excerpt(text), hz, 1000 * hz);
  }

 private:
  // Some versions of REW write "120H z".
  void TakeHertz() {
    if (!Take("HZ") && Take("H")) Take("Z");
  }
  std::string_view NextNumber() const {
    return is_at_number() ? rest_.substr(0, rest_.find_first_not_of("+-.,0123456789eE")) : "";
  }
  void Advance(size_t size) {
    rest_.remove_prefix(size);
    while (!rest_.empty() && absl::ascii_isspace(rest_.front())) rest_.remove_prefix(1);
  }

  std::string_view whole_;
  std::string_view rest_;
  char decimal_mark_;
};

std::optional<Band::Shape> ShapeNamed(const std::string& type) {
  using enum Band::Shape;
  if (Matches(type, "PK|PEQ|MODAL")) return kPeak;
  if (Matches(type, "LP[Q1]?")) return kLowPass;
  if (Matches(type, "HP[Q1]?")) return kHighPass;
  if (Matches(type, "LS[CQ]?")) return kLowShelf;
  if (Matches(type, "HS[CQ]?")) return kHighShelf;
  if (Matches(type, "NO|NOTCHQ?")) return kNotch;
  if (Matches(type, "AP1?|ALLPASS")) return kAllPass;
  return type == "BP" ? std::optional(kBandPass) : std::nullopt;
}

// Takes the filter's type, and gives it without spaces, since REW writes some types as two words,
// such as "LS Q" and "All pass".
std::string TakeType(Parameters& parameters) {
  std::string type = parameters.NextWord();
  if (type.empty()) return type;
  parameters.Take(type);
  if (type == "ALL" && parameters.Take("PASS")) return "ALLPASS";
  if (Matches(type, "LP|HP|AP") && parameters.Take("1")) return type + "1";
  Parameters ahead = parameters;
  if (!ahead.Take("Q") || ahead.is_at_number()) return type;
  parameters = ahead;
  return type + "Q";
}

// Takes one parameter into `band`, and gives the parameter's name for messages.
absl::StatusOr<std::string> TakeBandField(Parameters& parameters, Band& band) {
  if (parameters.Take("FC")) {
    ASSIGN_OR_RETURN(band.hz, parameters.Frequency());
    return "frequency";
  }
  if (parameters.Take("GAIN")) {
    ASSIGN_OR_RETURN(band.gain_db, parameters.Decibels());
    return "gain";
  }
  if (parameters.Take("Q")) {
    ASSIGN_OR_RETURN(band.width, parameters.Positive("Q"));
    return "width";
  }
  if (!band.is_shelf() && parameters.Take("BW")) {
    if (!parameters.Take("OCT")) return parameters.Unexpected("\"Oct\"");
    band.unit = Band::Width::kOctaves;
    ASSIGN_OR_RETURN(band.width, parameters.Positive("the bandwidth"));
    return "width";
  }
  if (band.is_shelf() && parameters.is_at_number()) {
    ASSIGN_OR_RETURN(const double slope, parameters.Positive("the slope"));
    if (!parameters.Take("DB")) return parameters.Unexpected("the slope's \"dB\"");
    band.unit = Band::Width::kSlope;
    band.width = slope / 12;
    return "width";
  }
  // REW also writes the decay time from which it has worked out a modal filter's Q.
  if (parameters.Take("T") && parameters.Take("60") && parameters.Take("TARGET")) {
    RETURN_IF_ERROR(parameters.Number("a time").status());
    parameters.Take("MS");
    return "T60";
  }
  return parameters.Unexpected(band.is_shelf() ? "Fc, Gain or Q" : "Fc, Gain, Q or BW Oct");
}

// The width that Equalizer APO assumes, or 0 if this shape needs a stated one.
double DefaultWidth(const Band& band) {
  using enum Band::Shape;
  if (band.is_shelf()) return 0.9;
  if (band.shape == kNotch) return 30;
  return band.shape == kPeak || band.shape == kAllPass ? 0 : std::numbers::sqrt2 / 2;
}

// Parses "R", "0.5*R" or "-6dB*R". A number alone is a channel, unless it is 0 or has a point.
absl::StatusOr<CopyTerm> ParseTerm(std::string_view text) {
  const std::vector<std::string_view> parts = Split(text, "*");
  const std::string source = absl::AsciiStrToUpper(std::string(parts.back()));
  if (parts.size() > 2 || source.empty())
    return BadInput("{} is neither CHANNEL nor FACTOR*CHANNEL", Excerpt(text));
  if (parts.size() == 1) {
    if (source != "0" && source.find('.') == std::string::npos) return CopyTerm{1, source};
    if (ParseFinite(source) == 0.0) return CopyTerm{0};
    return BadInput("adding the constant {} is not linear, so no filter can do it", Excerpt(text));
  }
  Parameters parameters(parts[0]);
  ASSIGN_OR_RETURN(double factor, parameters.Number("a factor"));
  if (parameters.Take("DB")) factor = FromDecibels(factor);
  if (!parameters.is_done()) return parameters.Unexpected("the \"*\"");
  return CopyTerm{factor, source};
}

}  // namespace

char DecimalMarkOf(std::string_view text) {
  const bool has_point = Contains(text, R"(\b0\.\d|\d\.(\d\d?|\d{4,})(\D|$))");
  const bool has_comma = Contains(text, R"(\b0,\d|\d,(\d\d?|\d{4,})(\D|$))");
  return has_point == has_comma ? '\0' : has_point ? '.' : ',';
}

absl::StatusOr<double> ParsePreamp(std::string_view text) {
  Parameters parameters(text);
  ASSIGN_OR_RETURN(const double db, parameters.Decibels());
  if (!parameters.is_done()) return parameters.Unexpected("the line's end");
  return db;
}

absl::StatusOr<std::optional<Band>> ParseBand(std::string_view text, char decimal_mark) {
  Parameters parameters(text, decimal_mark);
  if (parameters.Take("OFF")) return std::nullopt;
  if (!parameters.Take("ON")) return parameters.Unexpected("ON or OFF");
  const std::string type = TakeType(parameters);
  if (type == "NONE") return std::nullopt;
  const std::optional<Band::Shape> shape = ShapeNamed(type);
  if (!shape) {
    return BadInput(
        "the filter type {} is not supported; these are: PK, PEQ, Modal, LP, LP1, LPQ, HP, HP1, "
        "HPQ, BP, LS, LSC, HS, HSC, NO, AP, AP1 and IIR",
        Excerpt(type));
  }
  Band band = {.shape = *shape, .is_first_order = type.ends_with('1')};
  std::set<std::string> stated;
  while (!parameters.is_done()) {
    ASSIGN_OR_RETURN(const std::string field, TakeBandField(parameters, band));
    if (!stated.insert(field).second) return BadInput("the filter's {} is given twice", field);
  }
  if (band.hz == 0) return BadInput("the filter has no frequency (Fc)");
  if (band.has_gain() && !stated.contains("gain")) return BadInput("the filter has no Gain");
  if (band.is_first_order) {
    if (band.width > 0) return BadInput("a first-order filter has no Q or bandwidth");
    return band;
  }
  if (band.width > 0) {
    band.is_corner = type == "LS" || type == "HS";
    return band;
  }
  band.width = DefaultWidth(band);
  if (band.width == 0) return BadInput("the filter has neither Q nor BW Oct");
  if (band.is_shelf()) band.unit = Band::Width::kSlope;
  return band;
}

absl::StatusOr<Curve> ParseCurve(std::string_view text) {
  Parameters parameters(text);
  Curve curve;
  do {
    ASSIGN_OR_RETURN(const double hz, parameters.Positive("a frequency"));
    ASSIGN_OR_RETURN(const double db, parameters.Decibels());
    if (curve.emplace(hz, db).first->second != db)
      return BadInput("{} Hz has two different gains", hz);
  } while (parameters.Take(";") && !parameters.is_done());
  if (!parameters.is_done()) return parameters.Unexpected("a semicolon");
  return curve;
}

absl::StatusOr<std::optional<std::vector<double>>> ParseIir(std::string_view text) {
  Parameters parameters(text);
  if (!parameters.Take("ON") || !parameters.Take("IIR")) return std::nullopt;
  if (!parameters.Take("ORDER")) return parameters.Unexpected("\"Order\"");
  ASSIGN_OR_RETURN(const double order, parameters.Positive("the order"));
  if (!parameters.Take("COEFFICIENTS")) return parameters.Unexpected("\"Coefficients\"");
  std::vector<double> coefficients;
  while (!parameters.is_done()) {
    ASSIGN_OR_RETURN(coefficients.emplace_back(), parameters.Number("a coefficient"));
  }
  const double wanted = 2 * (std::floor(order) + 1);
  if (static_cast<double>(coefficients.size()) == wanted) return coefficients;
  return BadInput("a filter of order {} has {} coefficients, not {}", order, wanted,
                  coefficients.size());
}

absl::StatusOr<double> ParseDelay(std::string_view text, double rate_hz) {
  Parameters parameters(text);
  ASSIGN_OR_RETURN(const double delay, parameters.Number("a delay"));
  const bool is_time = parameters.Take("MS");
  if (!is_time && !parameters.Take("SAMPLES")) return parameters.Unexpected("ms or samples");
  if (!parameters.is_done()) return parameters.Unexpected("the line's end");
  return is_time ? delay * rate_hz / 1000 : delay;
}

absl::StatusOr<std::vector<CopyAssignment>> ParseCopy(std::string_view text) {
  std::vector<CopyAssignment> assignments;
  for (const std::string_view word : SplitWords(text)) {
    const std::vector<std::string_view> sides = Split(word, "=");
    if (sides.size() != 2 || sides[0].empty())
      return BadInput("{} is not an assignment without spaces, as in L=L+0.5*R", Excerpt(word));
    assignments.push_back({absl::AsciiStrToUpper(std::string(sides[0]))});
    for (const std::string_view term : Split(sides[1], "+")) {
      ASSIGN_OR_RETURN(assignments.back().terms.emplace_back(), ParseTerm(term));
    }
  }
  return assignments;
}

}  // namespace faltung::filters
