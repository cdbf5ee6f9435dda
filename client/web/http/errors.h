// How a gRPC status becomes an HTTP status.

#pragma once

#include <absl/status/status.h>
#include <absl/strings/cord.h>
#include <fmt/format.h>

#include <array>
#include <string>
#include <string_view>

#include "client/common/terminal.h"
#include "client/lib/status.h"

namespace faltung::web {

inline constexpr const char* kHttpStatusPayload = "faltung/http-status";

// For the errors that HTTP has a more exact status for than gRPC has a code.
inline absl::Status WithHttpStatus(int http_status, absl::Status error) {
  error.SetPayload(kHttpStatusPayload, absl::Cord(std::to_string(http_status)));
  return error;
}

inline absl::Status TooLarge(const std::string& message) {
  return WithHttpStatus(413, absl::ResourceExhaustedError(message));
}

inline absl::Status Overloaded(const std::string& message) {
  absl::Status error = absl::ResourceExhaustedError(message + "; try again in a second");
  error.SetPayload(kRetryDelayPayload, absl::Cord("1000"));
  return error;
}

// As Google's APIs map the codes.
inline int HttpStatusOf(const absl::Status& error) {
  constexpr std::array kByCode = {200, 499, 500, 400, 504, 404, 409, 403, 429,
                                  400, 409, 400, 501, 500, 503, 500, 401};
  const auto exact = error.GetPayload(kHttpStatusPayload);
  return exact ? std::stoi(std::string(*exact)) : kByCode.at(static_cast<size_t>(error.code()));
}

// An error's message as valid UTF-8 of a moderate length, although it may quote a visitor.
inline std::string MessageOf(const absl::Status& error) {
  return Printable(std::string(error.message().substr(0, 4000)));
}

}  // namespace faltung::web
