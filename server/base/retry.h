// The status with which an overloaded server refuses new work. It tells the client when to retry.

#pragma once

#include <absl/status/status.h>
#include <absl/strings/cord.h>
#include <fmt/format.h>

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

namespace faltung {

// The delay is fixed, because the server cannot know when a stream will end, and refusing is cheap.
inline constexpr std::chrono::milliseconds kRetryDelay(1000);

inline constexpr const char* kRetryPayload = "faltung/retry";

// `source` is the owner of the limit that was reached, as in Budget::owner, or empty.
inline absl::Status RetryLater(std::string_view cause, const std::string& source = "") {
  absl::Status status = absl::ResourceExhaustedError(
      fmt::format("{} (retry after {} ms)", cause, kRetryDelay.count()));
  status.SetPayload(kRetryPayload, absl::Cord(source));
  return status;
}

// Gives the source of a status from RetryLater, and nothing for any other status.
inline std::optional<std::string> RetrySource(const absl::Status& status) {
  const auto payload = status.GetPayload(kRetryPayload);
  return payload ? std::optional(std::string(*payload)) : std::nullopt;
}

}  // namespace faltung
