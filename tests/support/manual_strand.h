// A Strand with no event loop: the test says when a posted coroutine goes on.

#pragma once

#include <coroutine>
#include <optional>
#include <utility>

#include "server/base/strand.h"

namespace faltung::testing {

class ManualStrand final : public Strand {
 public:
  void Post(std::coroutine_handle<> coroutine) override { posted_ = coroutine; }
  void PostAfter(Duration /*delay*/, std::coroutine_handle<> coroutine) override {
    Post(coroutine);
  }
  void Flush() override {}
  void set_real_time(bool /*is_real_time*/) override {}
  Claim MakeClaim() const override { return {}; }
  bool MustYield(Clock::time_point /*now*/) const override { return false; }

  // Resumes the coroutine if it has been posted, and returns whether it was.
  bool RunPosted() {
    if (!posted_) return false;
    std::exchange(posted_, {}).resume();
    return true;
  }

 private:
  std::coroutine_handle<> posted_;
};

// Starts `task`, and sets `result` when the task ends. The test must let it end.
template <typename T>
Detached Start(Task<T> task, std::optional<typename Task<T>::Result>& result) {
  result.reset();
  result = co_await task;
}

}  // namespace faltung::testing
