// Lets the clips of one ConvolveMany call take turns. A clip is a stream that has come whole, so it
// needs nothing more from its client. Opening thousands at once would only take memory, or run into
// the server's limits. It belongs to the call's event loop.

#ifndef FALTUNG_SERVER_SERVICES_CLIP_GATE_H_
#define FALTUNG_SERVER_SERVICES_CLIP_GATE_H_

#include <cstdint>
#include <deque>

#include "server/base/task.h"
#include "server/rpc/strand.h"

namespace faltung::services {

class ClipGate {
 public:
  // Waits for a turn. Gives a mark for StepBack.
  Task<int64_t> Enter(rpc::Strand& strand, bool was_refused) {
    if (running_ == 0 || (waiting_.empty() && running_ < kMaxRunning && !was_refused)) {
      ++running_;
    } else {
      waiting_.insert(was_refused ? waiting_.begin() : waiting_.end(), &strand);
      co_await strand.Wait();
    }
    co_return ended_;
  }

  // For a clip that the server had no room for. True if that may be the doing of the other clips.
  // It has then given up its turn, and is to Enter again.
  bool StepBack(int64_t mark) {
    if (running_ == 1 && ended_ == mark) return false;
    --running_;
    return true;
  }

  void Leave() {
    --running_;
    // Now and then one more gets in, in case the server has room again.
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
  std::deque<rpc::Strand*> waiting_;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_CLIP_GATE_H_
