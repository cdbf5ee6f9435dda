#include "client/filters/equalizer/devices.h"

#include <absl/strings/str_join.h>

#include <algorithm>
#include <functional>

#include "client/common/errors.h"
#include "client/filters/scanning/line_reader.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr size_t kMaxDevices = 100;

bool HasAllWords(std::string_view text, std::string_view words) {
  const std::string folded = Folded(text);
  return !Trim(words).empty() && std::ranges::all_of(SplitWords(words), [&](std::string_view word) {
    return folded.find(Folded(word)) != std::string::npos;
  });
}

bool FitsAllDevices(std::string_view patterns) {
  return Contains(patterns, R"((?i)(^|;)\s*all\s*(;|$))");
}

}  // namespace

absl::Status DeviceChoice::Consider(const EqualizerSettings& settings) {
  for (const EqualizerCommand& command : settings.commands) {
    if (command.name == "device" && !FitsAllDevices(command.text)) lines_.insert(command.text);
  }
  if (lines_.size() > kMaxDevices) return BadInput("it has more than {} devices", kMaxDevices);
  const auto fits = std::bind_front(&DeviceChoice::Fits, this);
  if (wanted_.empty()) {
    // One device may fit all lines, such as "Speakers" and "Speakers Realtek".
    for (const std::string& line : lines_) {
      for (const std::string_view pattern : Split(line, ";")) {
        name_ = Trim(pattern);
        if (std::ranges::all_of(lines_, fits)) return absl::OkStatus();
      }
    }
    return lines_.empty() ? absl::OkStatus() : AskForChoice("it is for several devices");
  }
  std::set<std::string_view> meant;
  for (const std::string& line : lines_) {
    for (const std::string_view pattern : Split(line, ";")) {
      if (HasAllWords(pattern, wanted_)) meant.insert(Trim(pattern));
    }
  }
  if (std::ranges::any_of(lines_, fits)) return absl::OkStatus();
  if (meant.size() > 1) return AskForChoice("several of its devices fit " + wanted_);
  if (!meant.empty()) name_ = *meant.begin();
  return absl::OkStatus();
}

absl::Status DeviceChoice::CheckFound() const {
  if (lines_.empty() || wanted_ == "none" ||
      std::ranges::any_of(lines_, std::bind_front(&DeviceChoice::Fits, this)))
    return absl::OkStatus();
  return AskForChoice("none of its devices fits " + wanted_);
}

bool DeviceChoice::Fits(std::string_view patterns) const {
  return FitsAllDevices(patterns) ||
         std::ranges::any_of(Split(patterns, ";"), std::bind_front(HasAllWords, name_));
}

absl::Status DeviceChoice::AskForChoice(const std::string& cause) const {
  return BadInput("{}; give --device none, or --device with words from one of these: \"{:.1000}\"",
                  cause, absl::StrJoin(lines_, "\", \""));
}

}  // namespace faltung::filters
