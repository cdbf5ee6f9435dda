#include "server/rpc/event_loop.h"

#include <grpcpp/alarm.h>
#include <pthread.h>

#include <chrono>

#include "server/dsp/denormals.h"

namespace faltung::rpc {
namespace {

// gRPC reads no socket for as long as it has an event to give, and a stream with a backlog of
// chunks always has another. So after this much work, the loop asks until the queue is empty.
constexpr std::chrono::microseconds kWorkBetweenPolls(500);

}  // namespace

EventLoop::EventLoop(grpc::ServerCompletionQueue* queue)
    : queue_(queue), thread_([this] { Run(); }) {}

EventLoop::~EventLoop() {
  queue_->Shutdown();
  KeepAwake();
}

void EventLoop::Post(Operation& operation, std::coroutine_handle<> coroutine) {
  // An alarm that is due already is the way to put an event on a completion queue. It must be this
  // thread's own: the loop may destroy the operation's owner while Set still writes to the alarm.
  grpc::Alarm().Set(queue_, gpr_inf_past(GPR_CLOCK_MONOTONIC), operation.Start(coroutine));
}

void EventLoop::Run() {
  using Clock = std::chrono::steady_clock;
  pthread_setname_np(pthread_self(), "faltung-io");
  const dsp::FlushDenormals flush;  // Once, rather than for every chunk.
  Clock::duration work{};
  std::vector<Event> events;
  Event event;
  for (awake_count_.wait(0); queue_->Next(&event.tag, &event.ok); awake_count_.wait(0)) {
    events.assign({event});
    if (work >= kWorkBetweenPolls) {
      TakeAll(events);
      work = {};
    }
    const Clock::time_point start = Clock::now();
    for (const auto& [tag, ok] : events) static_cast<Operation*>(tag)->Complete(ok);
    work += Clock::now() - start;
  }
}

void EventLoop::TakeAll(std::vector<Event>& events) {
  const gpr_timespec no_wait = gpr_inf_past(GPR_CLOCK_MONOTONIC);
  // The first empty answer may only have used up the wake-up that an earlier event left behind.
  for (int empty_answers = 0; empty_answers < 2;) {
    Event event;
    if (queue_->AsyncNext(&event.tag, &event.ok, no_wait) == grpc::CompletionQueue::GOT_EVENT) {
      events.push_back(event);
    } else {
      ++empty_answers;
    }
  }
}

}  // namespace faltung::rpc
