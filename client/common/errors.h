// Statuses that the command-line programs show to people.

#pragma once

#include <absl/status/status.h>
#include <absl/strings/cord.h>
#include <fmt/format.h>

#include <string_view>
#include <system_error>
#include <utility>

#include "client/lib/status.h"

namespace faltung {

// Something is wrong with a file's content.
template <typename... Args>
absl::Status BadInput(fmt::format_string<Args...> format, Args&&... args) {
  return absl::InvalidArgumentError(fmt::format(format, std::forward<Args>(args)...));
}

// Adds a mark by which a caller can recognise an error.
inline absl::Status Marked(const char* mark, absl::Status error) {
  error.SetPayload(mark, {});
  return error;
}

inline bool HasMark(const absl::Status& status, const char* mark) {
  return status.GetPayload(mark).has_value();
}

// Something is wrong with the command line, which has an exit status of its own.
template <typename... Args>
absl::Status BadUsage(fmt::format_string<Args...> format, Args&&... args) {
  return Marked("faltung/usage", BadInput(format, std::forward<Args>(args)...));
}

inline bool IsBadUsage(const absl::Status& status) { return HasMark(status, "faltung/usage"); }

// For example "cannot read in.wav: Permission denied".
inline absl::Status SystemError(std::string_view verb, std::string_view name, int error) {
  absl::Status status(
      error == EFBIG ? absl::StatusCode::kOutOfRange : absl::StatusCode::kUnknown,
      fmt::format("cannot {} {}: {}", verb, name, std::generic_category().message(error)));
  return error == EPIPE ? Marked("faltung/closed-pipe", status) : status;
}

// Whether the reader of our output has gone, which is its right and no failure.
inline bool IsClosedPipe(const absl::Status& status) {
  return HasMark(status, "faltung/closed-pipe");
}

}  // namespace faltung
