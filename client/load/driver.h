// Runs a share of a trial's streams on one thread and one completion queue.
//
// The load is an open loop: each call's chunks fall due on its own clock, whether or not answers
// have come, and latency counts from then. So a stall shows in every chunk that it held up.

#pragma once

#include <grpcpp/completion_queue.h>

#include <atomic>
#include <ctime>
#include <deque>
#include <vector>

#include "client/load/load_call.h"
#include "client/load/trial.h"

namespace faltung::load {

Duration CpuTime(clockid_t clock);

class Driver {
 public:
  // Starts every `stride`th of the load's calls, from number `first` on.
  Driver(const Load& load, const Signal& signal, Verifier& verifier,
         const std::vector<Connection>& connections, int first, int stride);
  ~Driver();

  const Scoreboard& board() const { return board_; }

  // Waits until each stream is open or has failed.
  void Open(const std::atomic<bool>& stop);

  // Sends from `start` on, and waits until all streams have ended.
  Tally Run(Clock::time_point start, const std::atomic<bool>& stop);

 private:
  void SendPaced(const std::atomic<bool>& stop);
  void SendUnpaced(const std::atomic<bool>& stop);
  void WindUp(const std::atomic<bool>& stop);
  // Cancels all streams. Unless `reason` is OK, each stream counts as having failed with `reason`.
  void GiveUp(absl::Status reason);

  // Handles one event of the queue. Returns false if none arrives by `deadline`.
  bool Poll(Clock::time_point deadline);
  // Like Poll, for a deadline that must be kept to a fraction of a millisecond. May return early.
  void PollPrecisely(Clock::time_point deadline);

  const Load& load_;
  const int first_;
  const int stride_;
  Scoreboard board_;
  grpc::CompletionQueue queue_;
  std::deque<LoadCall> calls_;
};

}  // namespace faltung::load
