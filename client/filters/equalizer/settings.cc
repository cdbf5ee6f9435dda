#include "client/filters/equalizer/settings.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/equalizer/parameters.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr size_t kMaxCommands = 500;
constexpr size_t kMaxTitleNotices = 10;
constexpr std::string_view kRewTitle = "Filter Settings file";

// All of Equalizer APO's commands, including those that are not supported.
constexpr std::string_view kCommandNames =
    "preamp|filter|graphiceq|channel|device|stage|include|convolution|copy|delay|if|elseif|else|"
    "endif|eval|vstplugin|loudnesscorrection";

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
  if (line.text == kRewTitle) return true;
  return line.has_colon && (line.word == "graphiceq" ||
                            (line.word == "filter" &&
                             absl::AsciiStrToLower(line.rest).find(" fc") != std::string::npos));
}

class SettingsParser {
 public:
  absl::Status Take(const SettingsLine& line, int64_t number) {
    if (line.text.empty()) return absl::OkStatus();
    if (!line.is_command()) return TakeTitle(line, number);
    has_begun_ = true;
    if (settings_.commands.size() == kMaxCommands)
      return BadInput("there are more than {} commands", kMaxCommands);
    const auto add = [&](auto what) { settings_.commands.push_back({number, std::move(what)}); };
    if (line.word == "preamp") {
      ASSIGN_OR_RETURN(const double db, ParsePreamp(line.rest));
      add(Preamp{db});
    } else if (line.word == "filter") {
      ASSIGN_OR_RETURN(const std::optional<Band> band, ParseBand(line.rest));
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

  EqualizerSettings& settings() { return settings_; }

 private:
  static absl::Status Unsupported(const SettingsLine& line) {
    return BadInput(
        "{} is not supported. The commands are Preamp, Filter, GraphicEQ and Channel, each with a "
        "colon; to leave a line out, start it with #",
        Excerpt(line.text));
  }

  // Before the first command there may be a title, or REW's version, date and notes.
  absl::Status TakeTitle(const SettingsLine& line, int64_t number) {
    // A command that has lost its colon is no title.
    const bool is_like_command =
        line.names_command() && std::ranges::any_of(line.text, absl::ascii_isdigit);
    if (has_begun_ || is_like_command || line.text.find("Fc ") != std::string::npos)
      return Unsupported(line);
    is_from_rew_ |= line.text == kRewTitle;
    if (line.word == "notes" || line.word == "dated" || line.word == "equaliser" ||
        line.word == "equalizer" || (is_from_rew_ && !line.has_colon)) {
      return absl::OkStatus();
    }
    // REW's notes and the name of its measurement are free text.
    if (!is_from_rew_ && (line.word.empty() || line.has_colon)) return Unsupported(line);
    if (settings_.notices.size() < kMaxTitleNotices) {
      settings_.notices.push_back(
          Info("line {}: {} is taken for a title", number, Excerpt(line.text)));
    }
    return absl::OkStatus();
  }

  EqualizerSettings settings_;
  bool has_begun_ = false;
  bool is_from_rew_ = false;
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
  SettingsParser parser;
  int64_t number = 0;
  for (const std::string_view line : Split(text, "\n")) {
    ++number;
    RETURN_IF_ERROR(AtLine(number, parser.Take(SettingsLine(line), number)));
  }
  return std::move(parser.settings());
}

}  // namespace faltung::filters
