#include "server/rpc/event_loop.h"

#include <grpcpp/alarm.h>
#include <pthread.h>

#include <algorithm>
#include <utility>

#include "server/base/process_usage.h"
#include "server/base/scheduler.h"
#include "server/dsp/kernels/denormals.h"

namespace faltung::rpc {
namespace {

// gRPC reads no socket for as long as it has an event to give, and the Scheduler can choose only
// among the events that it has. So after this much work, a thread polls the queue.
constexpr std::chrono::microseconds kWorkBetweenChecks(250);
// A poll may take milliseconds if it meets a large message, so real-time work is not interrupted
// that often.
constexpr std::chrono::microseconds kUrgentWorkBetweenPolls(2000);
// A poll ends after this long even if the sockets have more, and sooner if real-time work waits.
constexpr std::chrono::microseconds kMaxPoll(1000);
constexpr std::chrono::microseconds kMaxUrgentPoll(250);
// A poll also ends after this many empty, quick answers in a row. With fewer, a poll may end while
// sockets still have data, and real-time chunks then wait behind hundreds of busy connections.
constexpr int kQuickAnswersInARow = 4;
// A thread asks for help when this many checks in a row have found several calls competing for it.
constexpr int kCrowdedChecks = 3;

}  // namespace

bool Owner::BeginTurn(Operation& operation) {
  void* state = state_;
  do {
    operation.next = state == this ? nullptr : static_cast<Operation*>(state);
  } while (!state_.compare_exchange_weak(
      state, state == nullptr ? static_cast<void*>(this) : static_cast<void*>(&operation)));
  return state == nullptr;
}

Operation* Owner::EndTurn() {
  void* const state = state_.exchange(nullptr);
  return state == this ? nullptr : static_cast<Operation*>(state);
}

class EventLoop::Thread {
 public:
  explicit Thread(EventLoop& loop) : loop_(loop) {}

  const Turn& turn() const { return turn_; }

  void Run() {
    while (Wait()) {
      while (!events_.empty()) HandleNext();
      crowded_checks_ = 0;
    }
  }

  // Takes an event from the queue, or one that a handler on this thread has posted.
  void Take(void* tag, bool ok, Clock::time_point now) {
    auto* const operation = static_cast<Operation*>(tag);
    AnnotateTakeFromGrpc(operation);
    // An operation that another thread has passed on keeps the result that gRPC gave it.
    if (!std::exchange(operation->has_arrived, true)) {
      operation->arrival = now;
      operation->ok = ok;
    }
    Schedule(operation, now);
  }

 private:
  void Schedule(Operation* chain, Clock::time_point now) {
    // A chain starts with its newest operation, so reverse it first.
    Operation* oldest = nullptr;
    while (chain != nullptr) oldest = std::exchange(chain, std::exchange(chain->next, oldest));
    for (; oldest != nullptr; oldest = std::exchange(oldest->next, nullptr)) {
      events_.Push(oldest->owner.MakeClaim(oldest->is_real_time, now), oldest);
    }
  }

  // Waits for an event. Gives false once the queue has been shut down and drained.
  bool Wait() {
    while (loop_.is_watched_.exchange(true)) {
      ++loop_.sleeper_count_;
      loop_.wake_ups_.Sleep();
      --loop_.sleeper_count_;
    }
    void* tag = nullptr;
    bool ok = false;
    const bool has_event = loop_.queue_->Next(&tag, &ok);
    loop_.is_watched_ = false;
    if (has_event) {
      Take(tag, ok, Clock::now());
    } else {
      loop_.wake_ups_.WakeOne();  // The next thread then finds the queue drained too.
    }
    return has_event;
  }

  void HandleNext() {
    const auto [claim, operation] = events_.Pop();
    Owner& owner = operation->owner;
    if (!owner.BeginTurn(*operation)) return;
    has_changed_owner_ |= std::exchange(last_owner_, &owner) != &owner;
    turn_ = {Clock::now(), claim.deadline.has_value(), last_wait_};
    last_wait_ = turn_.start - operation->arrival;
    operation->has_arrived = false;
    operation->is_pending = false;
    if (operation->waiter) std::exchange(operation->waiter, {}).resume();
    const Clock::time_point now = Clock::now();
    Schedule(owner.EndTurn(), now);

    const Clock::duration time = now - turn_.start;
    work_ += time;
    if (work_ < kWorkBetweenChecks) return events_.Charge(claim, time, now);
    // A call must not pay for time in which the kernel ran another thread. The thread's CPU clock
    // takes a system call, which is too much for every turn.
    const Clock::duration last_cpu_time = std::exchange(cpu_time_, ThreadCpuTime());
    const Clock::duration system_call = Clock::now() - now;
    events_.Charge(claim, std::min(time, cpu_time_ - last_cpu_time), now);
    work_since_poll_ += std::exchange(work_, {});
    if (!events_.has_urgent() || work_since_poll_ >= kUrgentWorkBetweenPolls) Poll(system_call);
    const bool is_crowded = std::exchange(has_changed_owner_, false) && !events_.empty();
    crowded_checks_ = is_crowded ? crowded_checks_ + 1 : 0;
    if (crowded_checks_ >= kCrowdedChecks) AskForHelp();
  }

  // Takes the events from the queue, and makes gRPC read its sockets.
  //
  // An empty answer does not mean that all sockets have been read. gRPC reads one socket for each
  // question, and that may complete no operation. Such a read usually takes longer than finding
  // nothing, so the poll goes on until several answers in a row have been both empty and quick.
  // What is quick depends on how long a system call takes on this machine.
  void Poll(Clock::duration system_call) {
    work_since_poll_ = {};
    const Clock::duration quick = std::chrono::microseconds(2) + 3 * system_call;
    const Clock::time_point start = Clock::now();
    const gpr_timespec no_wait = gpr_inf_past(GPR_CLOCK_MONOTONIC);
    Clock::time_point now = start;
    for (int quick_answers = 0; quick_answers < kQuickAnswersInARow;) {
      void* tag = nullptr;
      bool ok = false;
      const bool has_event =
          loop_.queue_->AsyncNext(&tag, &ok, no_wait) == grpc::CompletionQueue::GOT_EVENT;
      const Clock::duration time = Clock::now() - now;
      now += time;
      if (has_event) Take(tag, ok, now);
      if (now - start >= (events_.has_urgent() ? kMaxUrgentPoll : kMaxPoll)) return;
      quick_answers = !has_event && time < quick ? quick_answers + 1 : 0;
    }
  }

  // If a thread is idle, has it watch the queue, and passes half of this thread's events to it.
  void AskForHelp() {
    if (!loop_.is_watched_) {
      if (loop_.sleeper_count_ == 0) return;
      loop_.wake_ups_.WakeOne();
    }
    crowded_checks_ = 0;
    Operation* chain = nullptr;
    for (size_t count = events_.size() / 2; count > 0; --count) {
      Operation* const operation = events_.Pop().work;
      operation->next = std::exchange(chain, operation);
    }
    if (chain != nullptr) loop_.PutOnQueue(*chain);
  }

  EventLoop& loop_;
  Scheduler<Operation*> events_;
  Turn turn_{};
  Clock::duration last_wait_{};
  const Owner* last_owner_ = nullptr;
  int crowded_checks_ = 0;
  Clock::duration work_since_poll_{};

  // These three are since, or as of, the last check.
  Clock::duration work_{};
  Clock::duration cpu_time_{};
  bool has_changed_owner_ = false;
};

thread_local EventLoop::Thread* EventLoop::current_thread = nullptr;

EventLoop::EventLoop(grpc::ServerCompletionQueue* queue, int thread_count) : queue_(queue) {
  for (int i = 0; i < thread_count; ++i) {
    threads_.emplace_back([this] {
      pthread_setname_np(pthread_self(), "faltung-io");
      const dsp::FlushDenormals flush;  // Once, rather than for every chunk.
      Thread thread(*this);
      current_thread = &thread;
      thread.Run();
      current_thread = nullptr;
    });
  }
}

EventLoop::~EventLoop() { queue_->Shutdown(); }

const EventLoop::Turn& EventLoop::turn() { return current_thread->turn(); }

void EventLoop::Post(Operation& operation, std::coroutine_handle<> coroutine) {
  void* const tag = operation.Start(coroutine);
  if (current_thread == nullptr) return PutOnQueue(operation);
  current_thread->Take(tag, true, turn().start);
}

void EventLoop::PutOnQueue(Operation& operation) {
  AnnotateHandToGrpc(&operation);
  // An alarm that is due already is the way to put an event on a completion queue. It must be this
  // thread's own: the loop may destroy the operation's owner while Set still writes to the alarm.
  grpc::Alarm().Set(queue_, gpr_inf_past(GPR_CLOCK_MONOTONIC), &operation);
}

}  // namespace faltung::rpc
