// The one thread that serves a completion queue. A call stays on one loop for life, so its state
// needs no lock.

#ifndef FALTUNG_SERVER_RPC_EVENT_LOOP_H_
#define FALTUNG_SERVER_RPC_EVENT_LOOP_H_

#include <grpcpp/completion_queue.h>

#include <atomic>
#include <coroutine>
#include <cstdint>
#include <thread>
#include <utility>
#include <vector>

#include "server/base/task.h"
#include "server/rpc/tsan_annotations.h"

namespace faltung::rpc {

// Something that gRPC will complete. Its address is the tag on the queue.
struct Operation {
  std::atomic<bool> is_pending = false;  // The supervisor reads it.
  bool ok = true;
  std::coroutine_handle<> waiter;  // Resumed on completion, if set.

  void* Start(std::coroutine_handle<> coroutine = {}) {
    waiter = coroutine;
    is_pending = true;
    AnnotateHandToGrpc(this);
    return this;
  }

  void Complete(bool succeeded) {
    AnnotateTakeFromGrpc(this);
    is_pending = false;
    ok = succeeded;
    if (waiter) std::exchange(waiter, {}).resume();
  }
};

class EventLoop {
 public:
  explicit EventLoop(grpc::ServerCompletionQueue* queue);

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

  // A loop sleeps unless something keeps it awake. gRPC lets any thread that waits on a queue read
  // any socket, so an idle loop would take in the others' messages and then have to wake them.
  void KeepAwake() {
    if (awake_count_++ == 0) awake_count_.notify_one();
  }
  void AllowSleep() { --awake_count_; }

  // About how many streams do their work on this loop. Those who add some keep the count.
  std::atomic<int64_t>& load() { return load_; }

 private:
  struct Event {
    void* tag = nullptr;
    bool ok = false;
  };

  void Run();
  // Adds the events that there are, and those that a look at the sockets gives.
  void TakeAll(std::vector<Event>& events);

  grpc::ServerCompletionQueue* queue_;
  std::atomic<int> awake_count_ = 0;
  std::atomic<int64_t> load_ = 0;
  std::jthread thread_;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_EVENT_LOOP_H_
