// Coroutines, which let code that waits read like blocking code, although it holds no thread while
// it waits.
//
// GCC 12 destroys some temporaries in a co_await twice. So give a name to any lambda or aggregate
// that owns something, rather than writing it inside the co_await.

#pragma once

#include <absl/status/statusor.h>

#include <coroutine>
#include <exception>
#include <type_traits>
#include <utility>

#include "server/base/errors.h"

#define CO_RETURN_IF_ERROR(...) FALTUNG_LEAVE_IF_ERROR(co_return, __VA_ARGS__)
#define CO_ASSIGN_OR_RETURN(target, ...) FALTUNG_ASSIGN_OR_LEAVE(co_return, target, __VA_ARGS__)

namespace faltung {
namespace internal {

// A task that ends without having waited returns to its caller as a function does. If it resumed
// the caller instead, a loop over such tasks would overflow the stack, because GCC makes that a
// tail call only in optimised code without sanitizers.
//
// StartTask runs the task until it ends or waits, and gives whether it has waited. EndTask gives
// the coroutine to resume when the task ends.
bool StartTask(std::coroutine_handle<> task);
std::coroutine_handle<> EndTask(std::coroutine_handle<> task, std::coroutine_handle<> caller);

}  // namespace internal

// The language fixes the names of the methods below, and calls them on objects.
// NOLINTBEGIN(readability-identifier-naming,readability-convert-member-functions-to-static)

// A coroutine that starts when it is awaited, and gives a Result or throws. Whatever the
// coroutine takes by reference must live until it has ended.
template <typename T = void>
class [[nodiscard]] Task {
 public:
  using Result = std::conditional_t<std::is_void_v<T>, absl::Status, absl::StatusOr<T>>;

  struct promise_type;
  using Handle = std::coroutine_handle<promise_type>;

  struct promise_type {
    struct ResumeCaller : std::suspend_always {
      std::coroutine_handle<> await_suspend(Handle self) noexcept {
        return internal::EndTask(self, self.promise().caller);
      }
    };

    Task get_return_object() { return Task(Handle::from_promise(*this)); }
    std::suspend_always initial_suspend() { return {}; }
    ResumeCaller final_suspend() noexcept { return {}; }
    void return_value(Result value) { result = std::move(value); }
    void unhandled_exception() { exception = std::current_exception(); }

    std::coroutine_handle<> caller;
    Result result;
    std::exception_ptr exception;
  };

  Task(Task&& other) noexcept : handle_(std::exchange(other.handle_, {})) {}
  ~Task() {
    if (handle_) handle_.destroy();
  }

  bool await_ready() const { return false; }
  bool await_suspend(std::coroutine_handle<> caller) {
    handle_.promise().caller = caller;
    return internal::StartTask(handle_);
  }
  Result await_resume() {
    if (handle_.promise().exception) std::rethrow_exception(handle_.promise().exception);
    return std::move(handle_.promise().result);
  }

  // Runs the task to its end, but leaves the result or the exception for await_resume. So the
  // caller can move to another thread before taking them.
  auto Complete() {
    struct Completion : std::suspend_always {
      bool await_suspend(std::coroutine_handle<> caller) { return task->await_suspend(caller); }
      Task* task;
    };
    return Completion{{}, this};
  }

 private:
  explicit Task(Handle handle) : handle_(handle) {}

  Handle handle_;
};

// A task that calls `function` when the task is awaited, on the thread that runs the task.
template <typename T, typename Function>
Task<T> Defer(Function function) {
  co_return function();
}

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

// Unless `ready`, suspends and calls `start(coroutine)`, which must arrange for the coroutine to
// be resumed. The result is that of `finish()`. Both functions should capture only pointers and
// references.
template <typename Start, typename Finish>
struct [[nodiscard]] Awaitable {
  bool await_ready() const { return ready; }
  void await_suspend(std::coroutine_handle<> coroutine) {
    // Another thread may resume the coroutine, and destroy this object, before `start` returns.
    const Start own = start;
    own(coroutine);
  }
  auto await_resume() { return finish(); }

  bool ready;
  Start start;
  Finish finish;
};

template <typename Start, typename Finish>
Awaitable(bool, Start, Finish) -> Awaitable<Start, Finish>;

// NOLINTEND(readability-identifier-naming,readability-convert-member-functions-to-static)

}  // namespace faltung
