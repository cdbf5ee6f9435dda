// The ways in which one coroutine on the event loop waits. A call has one, and a call with several
// coroutines gives each its own. Only those may use it, while they are on the loop.

#ifndef FALTUNG_SERVER_RPC_STRAND_H_
#define FALTUNG_SERVER_RPC_STRAND_H_

#include <grpcpp/alarm.h>

#include <chrono>
#include <coroutine>
#include <utility>

#include "server/base/task.h"
#include "server/base/worker_pool.h"
#include "server/rpc/event_loop.h"

namespace faltung::rpc {

class Strand {
 public:
  // `owner` is that of Operation.
  Strand(EventLoop& loop, const void* owner) : loop_(loop), operation_{owner} {}

  // For another coroutine of the same call. The two never run at the same time on the loop.
  Strand Sibling() const { return {loop_, operation_.owner}; }

  EventLoop& loop() const { return loop_; }

  // Calls `start(tag)`, and waits until gRPC completes that tag. Gives whether it succeeded.
  template <typename Start>
  auto Perform(Start start) {
    return Awaitable{
        false,
        [this, start](std::coroutine_handle<> coroutine) { start(operation_.Start(coroutine)); },
        [this] { return operation_.ok; }};
  }

  // Gives false if it was cut short.
  auto Sleep(std::chrono::system_clock::duration time) {
    return Perform([this, time](void* tag) {
      alarm_.Set(loop_.queue(), std::chrono::system_clock::now() + time, tag);
    });
  }
  void CutSleepShort() { alarm_.Cancel(); }

  // Lets the loop handle the events that are ready.
  auto Yield() { return loop_.Enter(operation_); }
  // Continues a coroutine of this strand that waits elsewhere. Any thread may call this one.
  void Post(std::coroutine_handle<> coroutine) { loop_.Post(operation_, coroutine); }

  // Waits for Wake. Check afterwards whether what you wait for has happened.
  auto Wait() {
    return Awaitable{false, [this](std::coroutine_handle<> coroutine) { waiter_ = coroutine; },
                     [] {}};
  }
  // These do nothing unless the coroutine is in Wait. It goes on after the events that are ready,
  // or else within this call.
  void Wake() {
    if (waiter_) Post(std::exchange(waiter_, {}));
  }
  void WakeNow() {
    if (waiter_) std::exchange(waiter_, {}).resume();
  }

  // Runs `task` on a pool while the loop serves other calls, and first calls `meanwhile`. Gives the
  // task's result, or throws.
  template <typename T, typename Meanwhile>
  Task<T> RunOn(WorkerPool& pool, Task<T> task, Meanwhile meanwhile) {
    co_await Awaitable{false,
                       [&pool, &meanwhile](std::coroutine_handle<> coroutine) {
                         pool.Post(coroutine);
                         meanwhile();
                       },
                       [] {}};
    co_await task.Complete();
    co_await Yield();
    co_return task.await_resume();
  }

 private:
  EventLoop& loop_;
  Operation operation_;
  grpc::Alarm alarm_;
  std::coroutine_handle<> waiter_;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_STRAND_H_
