#include "client/filters/equalizer/settings.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <utility>

#include "client/common/terminal.h"
#include "client/filters/equalizer/parameters.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr size_t kMaxTitleNotices = 10;
constexpr std::string_view kRewTitle = "(?i)filter settings file";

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
  if (Matches(line.text, kRewTitle)) return true;
  return line.has_colon && (line.word == "graphiceq" ||
                            (line.word == "filter" &&
                             absl::AsciiStrToLower(line.rest).find(" fc") != std::string::npos));
}

class SettingsParser {
 public:
  EqualizerSettings Parse(std::string_view text) && {
    std::string numbers;
    int64_t number = 0;
    for (const std::string_view whole : Split(text, "\n")) {
      ++number;
      const SettingsLine line(whole);
      if (line.text.empty()) continue;
      if (!line.is_command()) {
        if (!TakeTitle(line, number)) settings_.commands.push_back({number, "", line.text});
        continue;
      }
      has_begun_ = true;
      is_in_rew_header_ &= line.word != "filter";
      if (Matches(line.word, "preamp|filter|graphiceq")) numbers += line.rest + "\n";
      // A name or an expression may hold a "#".
      const bool is_whole = Matches(line.word, "include|convolution|eval|if|elseif");
      settings_.commands.push_back(
          {number, line.word,
           is_whole ? std::string(Trim(whole.substr(whole.find(':') + 1))) : line.rest});
    }
    settings_.decimal_mark = DecimalMarkOf(numbers);
    return std::move(settings_);
  }

 private:
  // Before the first command there may be a title. REW's version, date and notes may also follow
  // commands, which people put above an export, or between two. Gives false for any other line.
  bool TakeTitle(const SettingsLine& line, int64_t number) {
    is_in_rew_header_ |= Matches(line.text, kRewTitle) || Contains(line.text, "(?i)^room eq v");
    // A command that has lost its colon is no title.
    const bool is_like_command =
        line.names_command() && std::ranges::any_of(line.text, absl::ascii_isdigit);
    if ((has_begun_ && !is_in_rew_header_) || is_like_command || Contains(line.text, "(?i)\\bfc "))
      return false;
    if (Matches(line.word, "equali[sz]er")) NoteDevice(line, number);
    if (Matches(line.word, "notes|dated|equali[sz]er") || (is_in_rew_header_ && !line.has_colon))
      return true;
    // REW's notes and the name of its measurement are free text.
    const bool is_text = line.word.empty() ? !absl::ascii_isascii(line.text[0]) &&
                                                 line.text.find(':') == std::string::npos
                                           : !line.has_colon;
    if (!is_in_rew_header_ && !is_text) return false;
    if (settings_.notices.size() < kMaxTitleNotices) {
      settings_.notices.emplace_back(number, Info("{} is taken for a title", Excerpt(line.text)));
    }
    return true;
  }

  // REW gives a band's Q or width as the chosen device defines it.
  void NoteDevice(const SettingsLine& line, int64_t number) {
    if (line.rest.empty() ||
        Contains(line.rest, "(?i)generic|extended|minidsp|camilladsp|equali[sz]er ?apo"))
      return;
    settings_.notices.emplace_back(
        number,
        Warning(
            "these settings are for the equaliser {}, whose Q may differ from the Audio EQ "
            "Cookbook's, which is used here; in REW, choose the equaliser Generic and export again",
            Excerpt(line.rest)));
  }

  EqualizerSettings settings_;
  bool has_begun_ = false;  // Whether there has been a command.
  bool is_in_rew_header_ = false;
};

}  // namespace

bool IsEqualizerText(std::string_view start) {
  constexpr size_t kMaxRows = 500;
  bool has_command = false;
  size_t rows = 0;  // The other lines with numbers, which may be taps.
  for (const std::string_view text : Split(start, "\n")) {
    const SettingsLine line(text);
    if (IsSurelySettings(line)) return true;
    // "Filter: 0.25 0.5" is a row of taps with a label.
    const bool has_words = line.rest.find_first_not_of("0123456789+-.,;eE \t") != std::string::npos;
    if (line.is_command() &&
        (has_words || has_command || Matches(line.word, "preamp|include|if|eval"))) {
      has_command = true;
    } else if (line.word != "channel" && std::ranges::any_of(line.text, absl::ascii_isdigit)) {
      if (++rows > kMaxRows) return false;
    }
  }
  // A file whose commands are all turned off has nothing but comments.
  return (has_command && rows == 0) ||
         (Matches(start, R"((\s*#.*)+\s*)") &&
          Contains(start, R"(#\s*(Preamp|Filter[ \d]*|Include|Convolution|Copy):)"));
}

EqualizerSettings ParseEqualizer(std::string_view text) { return SettingsParser().Parse(text); }

}  // namespace faltung::filters
