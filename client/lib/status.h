// Statuses within the client code. Not installed.

#ifndef FALTUNG_CLIENT_LIB_STATUS_H_
#define FALTUNG_CLIENT_LIB_STATUS_H_

#include <absl/status/status.h>
#include <absl/status/statusor.h>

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

// From a grpc::Status, whose codes are the same.
template <typename GrpcStatus>
absl::Status FromGrpc(const GrpcStatus& status) {
  return {static_cast<absl::StatusCode>(status.error_code()), status.error_message()};
}

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_STATUS_H_
