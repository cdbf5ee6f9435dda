// Helpers for making and passing on statuses.

#pragma once

#include <absl/status/status.h>
#include <absl/status/statusor.h>
#include <absl/strings/escaping.h>
#include <fmt/format.h>

#include <cmath>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#define FALTUNG_JOIN_INNER(a, b) a##b
#define FALTUNG_JOIN(a, b) FALTUNG_JOIN_INNER(a, b)

// `leave` is return or co_return.
#define FALTUNG_LEAVE_IF_ERROR(leave, ...) \
  FALTUNG_LEAVE_AS(FALTUNG_JOIN(failure_, __COUNTER__), leave, __VA_ARGS__)
#define FALTUNG_LEAVE_AS(name, leave, ...) \
  if (absl::Status name = (__VA_ARGS__); !(name).ok()) leave name

#define RETURN_IF_ERROR(...) FALTUNG_LEAVE_IF_ERROR(return, __VA_ARGS__)

#define FALTUNG_ASSIGN_OR_LEAVE(leave, target, ...)                                          \
  auto FALTUNG_JOIN(result_, __LINE__) = (__VA_ARGS__);                                      \
  if (!FALTUNG_JOIN(result_, __LINE__).ok()) leave FALTUNG_JOIN(result_, __LINE__).status(); \
  target = *std::move(FALTUNG_JOIN(result_, __LINE__)) /* NOLINT(bugprone-macro-parentheses) */

#define ASSIGN_OR_RETURN(target, ...) FALTUNG_ASSIGN_OR_LEAVE(return, target, __VA_ARGS__)

namespace faltung {

template <typename... Args>
absl::Status Error(absl::StatusCode code, fmt::format_string<Args...> format, Args&&... args) {
  return absl::Status(code, fmt::format(format, std::forward<Args>(args)...));
}

template <typename... Args>
absl::Status Invalid(fmt::format_string<Args...> format, Args&&... args) {
  return Error(absl::StatusCode::kInvalidArgument, format, std::forward<Args>(args)...);
}

// A client's text, made fit for a status or a log: quoted, in printable ASCII, and short.
inline std::string Quote(std::string_view text) {
  constexpr size_t kMaxSize = 170;  // Room for the longest name@revision.
  const std::string kept(text.substr(0, kMaxSize));
  return fmt::format("\"{}\"{}", absl::CHexEscape(kept), text.size() > kMaxSize ? "..." : "");
}

// Checks that a field is from 0 to `limit`. `flag` is the server's flag for that limit.
inline absl::Status CheckCount(std::string_view field, int64_t value, int64_t limit,
                               std::string_view flag) {
  if (value < 0) return Invalid("{} is {}; it must not be negative", field, value);
  if (value > limit) {
    return Invalid("{} is {}; this server allows at most {} ({})", field, value, limit, flag);
  }
  return absl::OkStatus();
}

inline absl::Status CheckNotNegative(std::string_view field, int64_t value) {
  return CheckCount(field, value, INT64_MAX, "");
}

inline absl::Status CheckSampleRate(double hz) {
  if (std::isfinite(hz) && hz >= 0) return absl::OkStatus();
  return Invalid("sample_rate_hz is {}; give a positive rate, or 0 to leave it unstated", hz);
}

}  // namespace faltung
