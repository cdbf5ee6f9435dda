#include "client/filters/equalizer/parameters.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_replace.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>
#include <set>
#include <string>

#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::filters {
namespace {

constexpr double kMaxGainDb = 300;

// Takes words and numbers off the front of a text. They need no space between them, as in "6dB".
class Parameters {
 public:
  explicit Parameters(std::string_view text) : whole_(text), rest_(text) { SkipSpaces(); }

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
    const size_t mark = text.size() >= 5 && text.size() <= 6 ? text.size() - 4 : 0;
    const bool may_be_grouped = mark > 0 && text.find_first_of(".,") == mark && text[0] != '0' &&
                                text.find_first_of("eE") == std::string::npos;
    ASSIGN_OR_RETURN(double hz, Positive("a frequency"));
    if (std::fmod(hz, 1) == 0 && NextNumber().find_first_of(".,") >= 3 &&
        NextNumber().size() >= 3) {
      ASSIGN_OR_RETURN(const double rest, Number("a frequency"));
      hz = 1000 * hz + rest;
    }
    if (Take("KHZ")) return 1000 * hz;
    Take("HZ");
    if (!may_be_grouped || hz > 24) return hz;
    // The line's other numbers show which of the two is the decimal mark.
    if (whole_.find(text[mark] == ',' ? '.' : ',') != std::string_view::npos)
      return std::round(1000 * hz);
    if (hz >= 10 && std::ranges::count(whole_, text[mark]) > 1) return hz;
    return BadInput(
        "{} could be {} Hz or {:.0f} Hz; write it with fewer or more than three decimals, or with "
        "none",
        Excerpt(text), hz, 1000 * hz);
  }

 private:
  std::string_view NextNumber() const {
    return is_at_number() ? rest_.substr(0, rest_.find_first_not_of("+-.,0123456789eE")) : "";
  }
  void Advance(size_t size) {
    rest_.remove_prefix(size);
    SkipSpaces();
  }
  void SkipSpaces() {
    while (!rest_.empty() && absl::ascii_isspace(rest_.front())) rest_.remove_prefix(1);
  }

  std::string_view whole_;
  std::string_view rest_;
};

const std::map<std::string, Band::Shape>& ShapesByName() {
  using enum Band::Shape;
  static const auto* const kShapes = new std::map<std::string, Band::Shape>{
      {"PK", kPeak},       {"PEQ", kPeak},        {"MODAL", kPeak},   {"LP", kLowPass},
      {"LPQ", kLowPass},   {"HP", kHighPass},     {"HPQ", kHighPass}, {"BP", kBandPass},
      {"LS", kLowShelf},   {"LSC", kLowShelf},    {"HS", kHighShelf}, {"HSC", kHighShelf},
      {"NO", kNotch},      {"NOTCH", kNotch},     {"NOTCHQ", kNotch}, {"LSQ", kLowShelf},
      {"HSQ", kHighShelf}, {"ALLPASS", kAllPass}, {"AP", kAllPass}};
  return *kShapes;
}

// Takes the filter's type, and gives it without spaces, since REW writes some types as two words,
// such as "LS Q" and "All pass".
std::string TakeType(Parameters& parameters) {
  std::string type = parameters.NextWord();
  if (type.empty()) return type;
  parameters.Take(type);
  if (type == "ALL" && parameters.Take("PASS")) return "ALLPASS";
  if ((type == "LP" || type == "HP") && parameters.Take("1")) return type + "1";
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

}  // namespace

absl::StatusOr<double> ParsePreamp(std::string_view text) {
  Parameters parameters(text);
  ASSIGN_OR_RETURN(const double db, parameters.Decibels());
  if (!parameters.is_done()) return parameters.Unexpected("the line's end");
  return db;
}

absl::StatusOr<std::optional<Band>> ParseBand(std::string_view text) {
  Parameters parameters(text);
  if (parameters.Take("OFF")) return std::nullopt;
  if (!parameters.Take("ON")) return parameters.Unexpected("ON or OFF");
  const std::string type = TakeType(parameters);
  if (type == "NONE") return std::nullopt;
  const auto shape = ShapesByName().find(type);
  if (shape == ShapesByName().end()) {
    return BadInput(
        "the filter type {} is not supported; these are: PK, PEQ, Modal, LP, LPQ, HP, HPQ, BP, LS, "
        "LSC, HS, HSC, NO and AP",
        Excerpt(type));
  }
  Band band = {.shape = shape->second};
  std::set<std::string> stated;
  while (!parameters.is_done()) {
    ASSIGN_OR_RETURN(const std::string field, TakeBandField(parameters, band));
    if (!stated.insert(field).second) return BadInput("the filter's {} is given twice", field);
  }
  if (band.hz == 0) return BadInput("the filter has no frequency (Fc)");
  if (band.has_gain() && !stated.contains("gain")) return BadInput("the filter has no Gain");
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

}  // namespace faltung::filters
