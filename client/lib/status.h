// Statuses within the client code. Not installed.

#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>

#include <string>
#include <utility>

#define RETURN_IF_ERROR(...) \
  if (absl::Status failure = (__VA_ARGS__); !failure.ok()) return failure

#define FALTUNG_RESULT_NAME(line) result_##line
#define FALTUNG_RESULT(line) FALTUNG_RESULT_NAME(line)
#define ASSIGN_OR_RETURN(target, ...)                                           \
  auto FALTUNG_RESULT(__LINE__) = (__VA_ARGS__);                                \
  if (!FALTUNG_RESULT(__LINE__).ok()) return FALTUNG_RESULT(__LINE__).status(); \
  target = *std::move(FALTUNG_RESULT(__LINE__)) /* NOLINT(bugprone-macro-parentheses) */

namespace faltung {

// The payload in which a refusal for overload keeps its retry delay, as milliseconds in decimal.
inline constexpr const char* kRetryDelayPayload = "faltung/retry-delay-ms";

// Converts a grpc::Status, which has the same codes.
template <typename GrpcStatus>
absl::Status FromGrpc(const GrpcStatus& status) {
  return {static_cast<absl::StatusCode>(status.error_code()), status.error_message()};
}

// Puts `context` in front of an error's message.
inline absl::Status Explain(const std::string& context, const absl::Status& error) {
  return {error.code(), context + ": " + std::string(error.message())};
}

inline absl::Status OutOfOrder() {
  return absl::InternalError("the server's responses are not info, samples and summary in order");
}

inline absl::Status Cancelled() { return absl::CancelledError("the stream was cancelled"); }

}  // namespace faltung
