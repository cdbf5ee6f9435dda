// The threads that serve the completion queue. The events of one call are handled one at a time, so
// its state needs no lock.
//
// The threads share no lock either. Each has a Scheduler of its own, for the events that it has
// taken from the queue. One thread waits for events, and handles them alone for as long as it keeps
// up. If all waited in gRPC, they would wake each other for nearly every message, and that costs
// more than filtering a real-time chunk. So the others sleep until a thread passes on a backlog.

#pragma once

#include <grpcpp/completion_queue.h>

#include <atomic>
#include <chrono>
#include <coroutine>
#include <memory>
#include <thread>
#include <vector>

#include "server/base/account.h"
#include "server/base/task.h"
#include "server/base/wake_ups.h"
#include "server/rpc/tsan_annotations.h"

namespace faltung::rpc {

struct Operation;

// The call that operations belong to. Make it with std::make_shared, because the loop needs it for
// a moment after the call's last event.
class Owner : public Account, public std::enable_shared_from_this<Owner> {
 public:
  Claim MakeClaim(bool is_real_time, Clock::time_point now) {
    return {shared_from_this(), tenant(), is_real_time ? Deadline(now) : std::nullopt};
  }

  // Starts a turn, in which the calling thread alone may complete the owner's operations. If
  // another thread has the turn, this leaves `operation` to that thread, and gives false.
  bool BeginTurn(Operation& operation);
  // Gives the chain of operations that other threads have left meanwhile, or null.
  Operation* EndTurn();

 private:
  // Null between turns. During a turn it is the operation that was left last, or else `this`.
  std::atomic<void*> state_ = nullptr;
};

// Something that gRPC will complete. Its address is the tag on the queue.
struct Operation {
  Owner& owner;
  // Whether its completion may draw on the owner's reservation. Only the owner's turn changes this,
  // and not while the operation is pending.
  bool is_real_time = true;
  std::atomic<bool> is_pending = false;  // Atomic, because the supervisor's thread reads it.
  bool ok = true;
  std::coroutine_handle<> waiter;  // Resumed on completion, if set.

  // For the loop, while the operation waits for its turn.
  Clock::time_point arrival;  // When the loop took the operation from the queue.
  bool has_arrived = false;
  Operation* next = nullptr;  // Operations move between threads in chains.

  void* Start(std::coroutine_handle<> coroutine = {}) {
    waiter = coroutine;
    is_pending = true;
    AnnotateHandToGrpc(this);
    return this;
  }
};

class EventLoop {
 public:
  // The event that a thread is handling.
  struct Turn {
    Clock::time_point start;
    bool has_deadline;
    Clock::duration previous_wait;  // How long the thread's previous event had waited for its turn.
  };

  EventLoop(grpc::ServerCompletionQueue* queue, int thread_count);

  // Drains the queue. No operation may be started from here on.
  ~EventLoop();

  grpc::ServerCompletionQueue* queue() const { return queue_; }
  // Only for a thread of the loop.
  static const Turn& turn();

  // Completes the operation on this loop, when the Scheduler next chooses it. Any thread.
  void Post(Operation& operation, std::coroutine_handle<> coroutine);
  // Continues the calling coroutine on this loop.
  auto Enter(Operation& operation) {
    return Awaitable{
        false,
        [this, &operation](std::coroutine_handle<> coroutine) { Post(operation, coroutine); },
        [] {}};
  }

 private:
  class Thread;

  void PutOnQueue(Operation& operation);

  static thread_local Thread* current_thread;

  grpc::ServerCompletionQueue* const queue_;
  // At most one idle thread watches the queue, and the others sleep.
  std::atomic<bool> is_watched_ = false;
  std::atomic<int> sleeper_count_ = 0;
  WakeUps wake_ups_;
  std::vector<std::jthread> threads_;
};

}  // namespace faltung::rpc
