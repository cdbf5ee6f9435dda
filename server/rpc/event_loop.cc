#include "server/rpc/event_loop.h"

#include <grpcpp/alarm.h>
#include <pthread.h>

#include <algorithm>

#include "server/dsp/kernels/denormals.h"

namespace faltung::rpc {
namespace {

// gRPC reads no socket for as long as it has an event to give, and a stream with a backlog of
// chunks always has another. So after this much work, a thread asks until the queue is empty.
constexpr std::chrono::microseconds kWorkBetweenPolls(500);
// If the events that are then ready would take longer than this, the thread wakes another.
constexpr std::chrono::microseconds kMaxBacklog(500);

}  // namespace

EventLoop::Event::Event(void* tag, bool succeeded)
    : operation(static_cast<Operation*>(tag)), ok(succeeded) {
  AnnotateTakeFromGrpc(operation);
  owner = operation->owner;
}

EventLoop::EventLoop(grpc::ServerCompletionQueue* queue, int thread_count) : queue_(queue) {
  busy_owners_.reserve(thread_count);
  for (int i = 0; i < thread_count; ++i) {
    threads_.emplace_back([this, run = i == 0 ? &EventLoop::RunFirst : &EventLoop::RunHelper] {
      pthread_setname_np(pthread_self(), "faltung-io");
      const dsp::FlushDenormals flush;  // Once, rather than for every chunk.
      (this->*run)();
    });
  }
}

EventLoop::~EventLoop() { queue_->Shutdown(); }

void EventLoop::Post(Operation& operation, std::coroutine_handle<> coroutine) {
  // An alarm that is due already is the way to put an event on a completion queue. It must be this
  // thread's own: the loop may destroy the operation's owner while Set still writes to the alarm.
  grpc::Alarm().Set(queue_, gpr_inf_past(GPR_CLOCK_MONOTONIC), operation.Start(coroutine));
}

void EventLoop::RunFirst() {
  Work work;
  void* tag = nullptr;
  for (bool ok = false; queue_->Next(&tag, &ok);) {
    Lock lock(mutex_);
    ready_.emplace_back(tag, ok);
    HandleReady(lock, work);
  }
  const Lock lock(mutex_);
  is_drained_ = true;
  help_wanted_.notify_all();
}

void EventLoop::RunHelper() {
  Lock lock(mutex_);
  while (true) {
    help_wanted_.wait(lock, [this] { return wants_help_ || is_drained_; });
    if (!std::exchange(wants_help_, false)) return;
    Work work;
    do {
      HandleReady(lock, work);
    } while (Poll(lock));
  }
}

void EventLoop::HandleReady(Lock& lock, Work& work) {
  while (const std::optional<Event> event = TakeReady()) {
    busy_owners_.push_back(event->owner);
    lock.unlock();
    const Clock::time_point start = Clock::now();
    event->operation->Complete(event->ok);
    work.time += Clock::now() - start;
    ++work.event_count;
    lock.lock();
    std::erase(busy_owners_, event->owner);
    if (work.time < kWorkBetweenPolls) continue;
    Poll(lock);
    if (std::ssize(ready_) > 1 && work.time * std::ssize(ready_) > kMaxBacklog * work.event_count) {
      wants_help_ = true;
      help_wanted_.notify_one();
    }
    work = {};
  }
}

bool EventLoop::Poll(Lock& lock) {
  const gpr_timespec no_wait = gpr_inf_past(GPR_CLOCK_MONOTONIC);
  bool has_found = false;
  // The first empty answer may only have used up the wake-up that an earlier event left behind.
  for (int empty_answers = 0; empty_answers < 2;) {
    void* tag = nullptr;
    bool ok = false;
    lock.unlock();
    const bool is_event = queue_->AsyncNext(&tag, &ok, no_wait) == grpc::CompletionQueue::GOT_EVENT;
    lock.lock();
    if (is_event) {
      ready_.emplace_back(tag, ok);
    } else {
      ++empty_answers;
    }
    has_found |= is_event;
  }
  return has_found;
}

std::optional<EventLoop::Event> EventLoop::TakeReady() {
  const auto first = std::find_if(ready_.begin(), ready_.end(), [this](const Event& event) {
    return std::ranges::find(busy_owners_, event.owner) == busy_owners_.end();
  });
  if (first == ready_.end()) return std::nullopt;
  const Event event = *first;
  ready_.erase(first);
  return event;
}

}  // namespace faltung::rpc
