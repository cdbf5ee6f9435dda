// Lets the clips of one ConvolveMany call take turns. A clip is a stream that has arrived whole, so
// it needs nothing more from its client. Opening thousands at once would only take memory, or run
// into the server's limits. It belongs to the call's event loop.

#pragma once

#include <cstdint>
#include <deque>

#include "server/base/strand.h"
#include "server/base/task.h"

namespace faltung::batch {

class ClipGate {
 public:
  // Waits until the clip may run. Returns how many clips have ended, so that StepBack can tell
  // whether another has ended since. A clip that `was_refused` goes to the front, and waits for one
  // to end.
  Task<int64_t> Enter(Strand& strand, bool was_refused) {
    if (running_ == 0 || (waiting_.empty() && running_ < kMaxRunning && !was_refused)) {
      ++running_;
    } else {
      waiting_.insert(was_refused ? waiting_.begin() : waiting_.end(), &strand);
      co_await strand.Wait();
    }
    co_return ended_;
  }

  // For a clip that the server has refused. If the call's other clips may have been in its way, the
  // clip gives up its turn and the result is true. The clip must then Enter again.
  bool StepBack(int64_t ended_at_entry) {
    if (running_ == 1 && ended_ == ended_at_entry) return false;
    --running_;
    return true;
  }

  void Leave() {
    --running_;
    // StepBack lowers the number that run. So now and then two clips take the place of one, in case
    // the server has room again.
    for (int count = ++ended_ % kMaxRunning == 0 ? 2 : 1;
         count > 0 && running_ < kMaxRunning && !waiting_.empty(); --count) {
      ++running_;
      waiting_.front()->Wake();
      waiting_.pop_front();
    }
  }

 private:
  static constexpr int kMaxRunning = 32;

  int running_ = 0;
  int64_t ended_ = 0;
  std::deque<Strand*> waiting_;
};

}  // namespace faltung::batch
