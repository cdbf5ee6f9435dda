#include "client/filters/equalizer/settings.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_replace.h>
#include <absl/strings/str_split.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <utility>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/equalizer/biquad.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr double kMaxGainDb = 300;
constexpr size_t kMaxCommands = 500;
constexpr size_t kMaxTitleNotices = 10;
constexpr std::string_view kRewTitle = "(?i)filter settings file";

// All of Equalizer APO's commands, including those that are not supported.
constexpr std::string_view kCommandNames =
    "preamp|filter|graphiceq|channel|device|stage|include|convolution|copy|delay|if|elseif|else|"
    "endif|eval|vstplugin|loudnesscorrection";

// The decimal mark that a text's numbers prove, or 0 if they prove neither or both. A mark before
// exactly three digits proves nothing, since it may group them.
char DecimalMarkOf(std::string_view text) {
  const bool has_point = Contains(text, R"(\b0\.\d|\d\.(\d\d?|\d{4,})(\D|$))");
  const bool has_comma = Contains(text, R"(\b0,\d|\d,(\d\d?|\d{4,})(\D|$))");
  return has_point == has_comma ? '\0' : has_point ? '.' : ',';
}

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

// Parses "-3.7 dB".
absl::StatusOr<double> ParsePreamp(std::string_view text) {
  Parameters parameters(text);
  ASSIGN_OR_RETURN(const double db, parameters.Decibels());
  if (!parameters.is_done()) return parameters.Unexpected("the line's end");
  return db;
}

// Parses "ON PK Fc 1845 Hz Gain 3.8 dB Q 1.60". Gives nothing for a filter that is off or unused.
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
        "HPQ, BP, LS, LSC, HS, HSC, NO, AP and AP1",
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

// Parses "20 -2.6; 1000 0; 20000 -6".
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

// A line without its comment, cut at its colon.
struct SettingsLine {
  explicit SettingsLine(std::string_view whole) {
    text = whole.substr(0, whole.find('#'));
    absl::StripAsciiWhitespace(&text);
    word = absl::AsciiStrToLower(
        std::string(text.begin(), std::ranges::find_if_not(text, absl::ascii_isalpha)));
    // Only a number may stand between the word and the colon, as in "Filter 1:".
    const size_t colon = text.find_first_not_of(" \t0123456789", word.size());
    has_colon = colon != std::string::npos && text[colon] == ':';
    if (has_colon) rest = text.substr(colon + 1);
    absl::StripAsciiWhitespace(&rest);
  }

  bool names_command() const { return Matches(word, kCommandNames); }
  bool is_command() const { return has_colon && names_command(); }

  std::string text;
  std::string word;  // The first word, in lower case.
  bool has_colon = false;
  std::string rest;  // What follows the colon.
};

// Whether the line cannot be the title of a table of taps, as "Filter: low-pass" could.
bool IsSurelySettings(const SettingsLine& line) {
  if (Matches(line.text, kRewTitle)) return true;
  return line.has_colon && (line.word == "graphiceq" ||
                            (line.word == "filter" &&
                             absl::AsciiStrToLower(line.rest).find(" fc") != std::string::npos));
}

class SettingsParser {
 public:
  absl::StatusOr<EqualizerSettings> Parse(std::string_view text) && {
    const std::vector<std::string_view> lines = Split(text, "\n");
    std::string numbers;
    for (const std::string_view whole : lines) {
      const SettingsLine line(whole);
      if (line.is_command() && line.word != "channel") numbers += line.rest + "\n";
    }
    decimal_mark_ = DecimalMarkOf(numbers);
    int64_t number = 0;
    for (const std::string_view line : lines) {
      ++number;
      RETURN_IF_ERROR(AtLine(number, Take(SettingsLine(line), number)));
    }
    return std::move(settings_);
  }

 private:
  absl::Status Take(const SettingsLine& line, int64_t number) {
    if (line.text.empty()) return absl::OkStatus();
    if (!line.is_command()) return TakeTitle(line, number);
    has_begun_ = true;
    is_in_rew_header_ &= line.word != "filter";
    if (settings_.commands.size() == kMaxCommands)
      return BadInput("there are more than {} commands", kMaxCommands);
    const auto add = [&](auto what) { settings_.commands.push_back({number, std::move(what)}); };
    if (line.word == "preamp") {
      ASSIGN_OR_RETURN(const double db, ParsePreamp(line.rest));
      add(Preamp{db});
    } else if (line.word == "filter") {
      ASSIGN_OR_RETURN(const std::optional<Band> band, ParseBand(line.rest, decimal_mark_));
      if (band) add(*band);
      if (band && !band->has_gain() && band->gain_db != 0) {
        settings_.notices.push_back(
            Info("line {}: this type of filter has no gain, so its Gain has no effect", number));
      }
    } else if (line.word == "graphiceq") {
      ASSIGN_OR_RETURN(Curve curve, ParseCurve(line.rest));
      add(std::move(curve));
    } else if (line.word == "channel") {
      std::vector<std::string> names = absl::StrSplit(absl::AsciiStrToUpper(line.rest),
                                                      absl::ByAnyChar(" \t,"), absl::SkipEmpty());
      if (names.empty())
        return BadInput("no channel is named; write \"Channel: all\" for all of them");
      if (std::ranges::count(names, "ALL") > 0) names.clear();
      add(ChannelChoice{std::move(names)});
    } else if (line.word != "device" || absl::AsciiStrToLower(line.rest) != "all") {
      return Unsupported(line);
    }
    return absl::OkStatus();
  }

  static absl::Status Unsupported(const SettingsLine& line) {
    return BadInput(
        "{} is not supported. The commands are Preamp, Filter, GraphicEQ and Channel, each with a "
        "colon; to leave a line out, start it with #",
        Excerpt(line.text));
  }

  // Before the first command there may be a title. REW's version, date and notes may also follow
  // commands, which people put above an export, or between two.
  absl::Status TakeTitle(const SettingsLine& line, int64_t number) {
    is_in_rew_header_ |= Matches(line.text, kRewTitle) || Contains(line.text, "(?i)^room eq v");
    // A command that has lost its colon is no title.
    const bool is_like_command =
        line.names_command() && std::ranges::any_of(line.text, absl::ascii_isdigit);
    if ((has_begun_ && !is_in_rew_header_) || is_like_command || Contains(line.text, "(?i)\\bfc "))
      return Unsupported(line);
    if (Matches(line.word, "equali[sz]er")) NoteDevice(line, number);
    if (Matches(line.word, "notes|dated|equali[sz]er") || (is_in_rew_header_ && !line.has_colon))
      return absl::OkStatus();
    // REW's notes and the name of its measurement are free text.
    const bool is_text = line.word.empty() ? !absl::ascii_isascii(line.text[0]) &&
                                                 line.text.find(':') == std::string::npos
                                           : !line.has_colon;
    if (!is_in_rew_header_ && !is_text) return Unsupported(line);
    if (settings_.notices.size() < kMaxTitleNotices) {
      settings_.notices.push_back(
          Info("line {}: {} is taken for a title", number, Excerpt(line.text)));
    }
    return absl::OkStatus();
  }

  // REW gives a band's Q or width as the chosen device defines it.
  void NoteDevice(const SettingsLine& line, int64_t number) {
    if (line.rest.empty() ||
        Contains(line.rest, "(?i)generic|extended|minidsp|camilladsp|equali[sz]er ?apo"))
      return;
    settings_.notices.push_back(Warning(
        "line {}: these settings are for the equaliser {}, whose Q may differ from the Audio EQ "
        "Cookbook's, which is used here; in REW, choose the equaliser Generic and export again",
        number, Excerpt(line.rest)));
  }

  EqualizerSettings settings_;
  char decimal_mark_ = 0;
  bool has_begun_ = false;  // Whether there has been a command.
  bool is_in_rew_header_ = false;
};

}  // namespace

bool IsEqualizerText(std::string_view start) {
  bool has_command = false;
  size_t rows = 0;  // The other lines with numbers, which may be taps.
  for (const std::string_view text : Split(start, "\n")) {
    const SettingsLine line(text);
    if (IsSurelySettings(line)) return true;
    // "Filter: 0.25 0.5" is a row of taps with a label.
    const bool has_words = line.rest.find_first_not_of("0123456789+-.,;eE \t") != std::string::npos;
    if (line.is_command() && (has_words || line.word == "preamp")) {
      has_command = true;
    } else if (line.word != "channel" && std::ranges::any_of(line.text, absl::ascii_isdigit)) {
      if (++rows > kMaxCommands) return false;
    }
  }
  return has_command && rows == 0;
}

absl::StatusOr<EqualizerSettings> ParseEqualizer(std::string_view text) {
  return SettingsParser().Parse(text);
}

}  // namespace faltung::filters
