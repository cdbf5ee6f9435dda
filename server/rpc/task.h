// Coroutines, which let an asynchronous handler read like a blocking one.

#ifndef FALTUNG_SERVER_RPC_TASK_H_
#define FALTUNG_SERVER_RPC_TASK_H_

#include <absl/status/status.h>

#include <coroutine>
#include <exception>
#include <utility>

#include "server/base/errors.h"

#define CO_RETURN_IF_ERROR(...) FALTUNG_LEAVE_IF_ERROR(co_return, __VA_ARGS__)

namespace faltung::rpc {

// The language fixes the names of the methods below, and calls them on objects.
// NOLINTBEGIN(readability-identifier-naming,readability-convert-member-functions-to-static)

// A coroutine that starts when it is awaited, and gives a status or throws.
class [[nodiscard]] Task {
 public:
  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct promise_type {
    struct ResumeCaller : std::suspend_always {
      std::coroutine_handle<> await_suspend(Handle self) noexcept { return self.promise().caller; }
    };

    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() { return {}; }
    ResumeCaller final_suspend() noexcept { return {}; }
    void return_value(absl::Status result) { status = std::move(result); }
    void unhandled_exception() { exception = std::current_exception(); }

    std::coroutine_handle<> caller;
    absl::Status status;
    std::exception_ptr exception;
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool await_ready() const { return false; }
  Handle await_suspend(std::coroutine_handle<> caller) {
    handle_.promise().caller = caller;
    return handle_;
  }
  absl::Status await_resume() {
    if (handle_.promise().exception) std::rethrow_exception(handle_.promise().exception);
    return std::move(handle_.promise().status);
  }

 private:
  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

// A coroutine that starts at once, and frees itself when it ends.
struct Detached {
  struct promise_type {
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

// Unless `ready`, suspends and calls `start(coroutine)`, which sees to it that the coroutine is
// resumed. The result is that of `finish()`. The two should capture only pointers and references:
// GCC 12 destroys some temporaries in a co_await twice.
template <typename Start, typename Finish>
struct [[nodiscard]] Awaitable {
  bool await_ready() const { return ready; }
  void await_suspend(std::coroutine_handle<> coroutine) { start(coroutine); }
  auto await_resume() { return finish(); }

  bool ready;
  Start start;
  Finish finish;
};

template <typename Start, typename Finish>
Awaitable(bool, Start, Finish) -> Awaitable<Start, Finish>;

// NOLINTEND(readability-identifier-naming,readability-convert-member-functions-to-static)

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_TASK_H_
