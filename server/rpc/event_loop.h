// The threads that serve the completion queue. The events of one call are handled one at a time, so
// its state needs no lock.
//
// One thread waits for events, and handles them alone for as long as it keeps up. The others sleep
// until there is a backlog, and go back to sleep when the backlog is gone. If all waited in gRPC,
// they would wake each other for nearly every message, and that costs more than filtering a
// real-time chunk.

#pragma once

#include <grpcpp/completion_queue.h>

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <coroutine>
#include <deque>
#include <mutex>
#include <optional>
#include <thread>
#include <utility>
#include <vector>

#include "server/base/task.h"
#include "server/rpc/tsan_annotations.h"

namespace faltung::rpc {

// Something that gRPC will complete. Its address is the tag on the queue.
struct Operation {
  // Operations with the same owner are never completed at the same time.
  const void* const owner;
  std::atomic<bool> is_pending = false;  // Atomic, because the supervisor's thread reads it.
  bool ok = true;
  std::coroutine_handle<> waiter;  // Resumed on completion, if set.

  void* Start(std::coroutine_handle<> coroutine = {}) {
    waiter = coroutine;
    is_pending = true;
    AnnotateHandToGrpc(this);
    return this;
  }

  void Complete(bool succeeded) {
    is_pending = false;
    ok = succeeded;
    if (waiter) std::exchange(waiter, {}).resume();
  }
};

class EventLoop {
 public:
  EventLoop(grpc::ServerCompletionQueue* queue, int thread_count);

  // Drains the queue. No operation may be started from here on.
  ~EventLoop();

  grpc::ServerCompletionQueue* queue() const { return queue_; }

  // Completes the operation on this loop, after the events that are on its queue. Any thread.
  void Post(Operation& operation, std::coroutine_handle<> coroutine);
  // Continues the calling coroutine on this loop.
  auto Enter(Operation& operation) {
    return Awaitable{
        false,
        [this, &operation](std::coroutine_handle<> coroutine) { Post(operation, coroutine); },
        [] {}};
  }

 private:
  using Clock = std::chrono::steady_clock;
  using Lock = std::unique_lock<std::mutex>;

  struct Event {
    // Takes the results of CompletionQueue::Next.
    Event(void* tag, bool succeeded);

    Operation* operation;
    const void* owner;
    bool ok;
  };

  // What a thread has done since it last polled.
  struct Work {
    Clock::duration time{};
    int event_count = 0;
  };

  void RunFirst();
  void RunHelper();
  // Handles events until none is left for this thread. It releases the lock meanwhile, as Poll
  // does.
  void HandleReady(Lock& lock, Work& work);
  // Moves the queue's events to ready_, and makes gRPC read its sockets. False if there were none.
  bool Poll(Lock& lock);
  // Removes the first ready event whose owner no other thread is serving.
  std::optional<Event> TakeReady();

  grpc::ServerCompletionQueue* const queue_;
  std::mutex mutex_;
  std::deque<Event> ready_;
  std::vector<const void*> busy_owners_;
  std::condition_variable help_wanted_;
  bool wants_help_ = false;
  bool is_drained_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace faltung::rpc
