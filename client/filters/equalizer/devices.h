// Decides which of the sections that start with "Device:" count. Such a line has patterns with
// semicolons between them, and a pattern fits a device whose name has all of the pattern's words.

#pragma once

#include <absl/status/status.h>

#include <set>
#include <string>
#include <string_view>
#include <utility>

#include "client/filters/equalizer/settings.h"

namespace faltung::filters {

class DeviceChoice {
 public:
  // `wanted` is the user's name for the device, or some words of one pattern. It may be "none", or
  // empty if the settings have only one device.
  explicit DeviceChoice(std::string wanted) : wanted_(std::move(wanted)), name_(wanted_) {}

  // Call this for each file, before its commands are run.
  absl::Status Consider(const EqualizerSettings& settings);
  // Call this after the last file. Fails if there were devices, and none was the wanted one.
  absl::Status CheckFound() const;

  const std::string& name() const { return name_; }
  bool Fits(std::string_view patterns) const;

 private:
  absl::Status AskForChoice(const std::string& cause) const;

  std::string wanted_;
  std::string name_;
  std::set<std::string> lines_;  // What follows "Device:" in the files so far, other than "all".
};

}  // namespace faltung::filters
