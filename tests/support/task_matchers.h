// The expectations of status_matchers.h, for tasks. They run the task on the calling thread.

#pragma once

#include <initializer_list>
#include <string_view>
#include <utility>

#include "server/base/waiting.h"
#include "tests/support/status_matchers.h"

namespace faltung::testing {

template <typename T>
auto Must(Task<T> task) {
  return Must(RunBlocking(std::move(task)));
}

template <typename T>
::testing::AssertionResult Fails(Task<T> task, absl::StatusCode code,
                                 std::initializer_list<std::string_view> parts = {}) {
  return Fails(RunBlocking(std::move(task)), code, parts);
}

template <typename T>
::testing::AssertionResult IsInvalid(Task<T> task, std::initializer_list<std::string_view> parts) {
  return IsInvalid(RunBlocking(std::move(task)), parts);
}

}  // namespace faltung::testing
