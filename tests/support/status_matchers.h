// Expectations about absl::Status and absl::StatusOr.

#pragma once

#include <absl/status/statusor.h>
#include <gtest/gtest.h>

#include <initializer_list>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

namespace faltung::testing {

inline const absl::Status& StatusOf(const absl::Status& status) { return status; }

template <typename T>
const absl::Status& StatusOf(const absl::StatusOr<T>& result) {
  return result.status();
}

// These end the test unless the result is OK.
inline void Must(const absl::Status& status) {
  if (!status.ok()) throw std::runtime_error(status.ToString());
}

template <typename T>
T Must(absl::StatusOr<T> result) {
  Must(result.status());
  return *std::move(result);
}

// For EXPECT_TRUE: whether the result has this code, and a message with all of these parts.
template <typename Result>
::testing::AssertionResult Fails(const Result& result, absl::StatusCode code,
                                 std::initializer_list<std::string_view> parts = {}) {
  const absl::Status& status = StatusOf(result);
  bool matches = status.code() == code;
  for (const std::string_view part : parts) {
    matches &= std::string(status.message()).find(part) != std::string::npos;
  }
  return ::testing::AssertionResult(matches) << status;
}

template <typename Result>
::testing::AssertionResult IsInvalid(const Result& result,
                                     std::initializer_list<std::string_view> parts) {
  return Fails(result, absl::StatusCode::kInvalidArgument, parts);
}

}  // namespace faltung::testing
