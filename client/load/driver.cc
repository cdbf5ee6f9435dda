#include "client/load/driver.h"

#include <algorithm>
#include <thread>
#include <utility>

namespace faltung::load {
namespace {

// How long the server may be silent while streams open, and while they end.
constexpr std::chrono::seconds kOpenSilence(60);
constexpr std::chrono::seconds kEndSilence(10);
// How often to check whether the user has asked to stop.
constexpr std::chrono::milliseconds kTick(100);
// gRPC rounds a deadline up by as much as this.
constexpr std::chrono::milliseconds kGrpcResolution(2);
constexpr std::chrono::microseconds kNap(150);

}  // namespace

Duration CpuTime(clockid_t clock) {
  timespec time{};
  clock_gettime(clock, &time);
  return std::chrono::seconds(time.tv_sec) + Duration(time.tv_nsec);
}

Driver::Driver(const Load& load, const Signal& signal, Verifier& verifier,
               const std::vector<Connection>& connections, int first, int stride)
    : load_(load), first_(first), stride_(stride), board_{load, signal, verifier} {
  for (int call = first; call < load.call_count(); call += stride) {
    std::vector<LoadStream> streams;
    const int end = std::min(load.streams, (call + 1) * load.streams_per_call());
    for (int index = call * load.streams_per_call(); index < end; ++index) {
      streams.emplace_back(index, board_);
    }
    calls_.emplace_back(std::move(streams), load, connections[call % connections.size()], queue_);
  }
}

Driver::~Driver() {
  queue_.Shutdown();
  void* tag = nullptr;
  for (bool ok = false; queue_.Next(&tag, &ok);) {
  }
}

void Driver::Open(const std::atomic<bool>& stop) {
  for (Clock::time_point last_event = Clock::now(); board_.open_streams < board_.running_streams;) {
    if (Poll(Clock::now() + kTick)) last_event = Clock::now();
    if (stop) GiveUp(absl::OkStatus());
    if (Clock::now() > last_event + kOpenSilence) {
      GiveUp(absl::DeadlineExceededError("the server did not open the streams within a minute"));
    }
  }
}

Tally Driver::Run(Clock::time_point start, const std::atomic<bool>& stop) {
  board_.start = start;
  board_.end = start + FromSeconds(load_.seconds);
  const Duration cpu_at_start = CpuTime(CLOCK_THREAD_CPUTIME_ID);
  if (load_.is_unpaced) {
    SendUnpaced(stop);
  } else {
    SendPaced(stop);
  }
  const Duration sending = Clock::now() - start;
  if (board_.running_streams > 0) {
    board_.tally.busiest_thread =
        Seconds(CpuTime(CLOCK_THREAD_CPUTIME_ID) - cpu_at_start) / Seconds(sending);
  }
  board_.end = std::min(board_.end, start + sending);
  WindUp(stop);
  board_.tally.chunks = board_.chunks;
  board_.tally.late_chunks = board_.late_chunks;
  board_.tally.errors = board_.errors;
  return std::move(board_.tally);
}

void Driver::SendPaced(const std::atomic<bool>& stop) {
  const double period = static_cast<double>(load_.chunk_frames) / load_.rate_hz;
  for (int64_t round = 0;; ++round) {
    for (int i = 0; i < std::ssize(calls_); ++i) {
      // The phases of all drivers' calls together are evenly spread.
      const double phase = static_cast<double>(first_ + i * stride_) / load_.call_count();
      const Clock::time_point due =
          board_.start + FromSeconds((static_cast<double>(round) + phase) * period);
      // Read answers even when behind schedule, or the latencies would measure the tester.
      do {
        PollPrecisely(std::min(due, board_.end));
        if (stop || board_.running_streams == 0) return;
      } while (Clock::now() < std::min(due, board_.end));
      if (due >= board_.end) return;
      board_.tally.send_lag.Add(Clock::now() - due);
      calls_[i].Send(due);
    }
  }
}

void Driver::SendUnpaced(const std::atomic<bool>& stop) {
  for (LoadCall& call : calls_) call.Send(Clock::now(), load_.in_flight);
  while (!stop && board_.running_streams > 0 && Clock::now() < board_.end) {
    Poll(std::min(board_.end, Clock::now() + kTick));
  }
}

void Driver::WindUp(const std::atomic<bool>& stop) {
  for (LoadCall& call : calls_) call.Close();
  for (Clock::time_point last_event = Clock::now();
       !std::ranges::all_of(calls_, &LoadCall::has_ended);) {
    if (Poll(Clock::now() + kTick)) last_event = Clock::now();
    const std::optional<Duration> grace_period =
        stop ? std::chrono::seconds(1) : load_.grace_period;
    if (grace_period && Clock::now() > board_.end + *grace_period) GiveUp(absl::OkStatus());
    if (Clock::now() > last_event + kEndSilence) {
      GiveUp(absl::DeadlineExceededError("the server gave no answer for 10 seconds"));
    }
  }
}

void Driver::GiveUp(absl::Status reason) {
  if (board_.reason_to_give_up) return;
  board_.reason_to_give_up = std::move(reason);
  for (LoadCall& call : calls_) call.Cancel();
}

bool Driver::Poll(Clock::time_point deadline) {
  const Duration wait = deadline - Clock::now();
  void* tag = nullptr;
  bool ok = false;
  const gpr_timespec until = wait > Duration(0) ? gpr_time_from_nanos(wait.count(), GPR_TIMESPAN)
                                                : gpr_inf_past(GPR_CLOCK_MONOTONIC);
  if (queue_.AsyncNext(&tag, &ok, until) != grpc::CompletionQueue::GOT_EVENT) return false;
  LoadCall::Dispatch(tag, ok);
  return true;
}

void Driver::PollPrecisely(Clock::time_point deadline) {
  if (const Clock::time_point now = Clock::now(); deadline - now > kGrpcResolution) {
    Poll(std::min(deadline - kGrpcResolution, now + kTick));
    return;
  }
  // A chunk makes two events, so this many is enough to keep up with the answers.
  for (int events = 0; events < 4; ++events) {
    // After any completion, gRPC's next poll returns without looking at the sockets.
    if (Poll({}) || Poll({})) continue;
    const Clock::time_point now = Clock::now();
    const bool awaits_answers = board_.unanswered_chunks > 0;
    std::this_thread::sleep_until(awaits_answers ? std::min(deadline, now + kNap) : deadline);
    return;
  }
}

}  // namespace faltung::load
