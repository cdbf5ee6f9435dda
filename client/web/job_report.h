// What a confined command has written to standard error: its notices, and the error that ended it.

#pragma once

#include <absl/status/status.h>

#include <string>
#include <vector>

namespace faltung::web {

struct JobReport {
  // The values of Faltung-Notice headers, warnings first. Each is a JSON string in ASCII, so that a
  // client can still tell them apart once they are joined by commas. Together they fit a proxy's
  // usual limit on headers.
  std::vector<std::string> notices;
  absl::Status error;  // OK if there was none, as after a crash.
};

// Takes the lines that PrintCodes describes, and passes over any others.
JobReport ParseJobReport(const std::string& lines);

}  // namespace faltung::web
