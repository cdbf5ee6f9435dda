// One stream of a load test: which chunks are due, which have been sent, and what has come back.
// Its LoadCall does the sending. It belongs to the thread of that call's queue.

#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>
#include <grpcpp/support/slice.h>

#include <cstdint>
#include <deque>
#include <random>
#include <vector>

#include "client/load/trial.h"
#include "client/load/verifier.h"

namespace faltung::load {

class LoadStream {
 public:
  class Listener {
   public:
    virtual void OnOpen() = 0;
    virtual void OnAnswer(LoadStream& stream, Clock::time_point due, Clock::time_point now) = 0;
    // The output had the wrong size. The Verifier finds wrong values.
    virtual void OnMismatch() = 0;
    virtual void OnResume() = 0;
    virtual void OnEnd(LoadStream& stream, const absl::Status& status) = 0;

   protected:
    ~Listener() = default;
  };

  LoadStream(int index, const Load& load, const Signal& signal, Verifier& verifier,
             Listener& listener);

  bool was_opened() const { return was_opened_; }
  bool has_ended() const { return has_ended_; }
  // Whether the stream has had its info, and its summary, in the current gRPC call.
  bool is_open() const { return is_open_; }
  bool has_summary() const { return has_summary_; }
  // The due time of each unanswered chunk, oldest first.
  const std::deque<Clock::time_point>& unanswered() const { return unanswered_; }

  // Queues one more chunk, whose latency counts from `due`.
  void AddChunk(Clock::time_point due);

  // Prepares the stream for a new gRPC call, and returns the config to send. After a lost call,
  // this rewinds the input by the filter's length.
  v1::StreamConfig Restart();
  bool has_unsent() const { return !has_ended_ && chunks_sent_ < chunks_due_; }
  // Appends the samples of the next request to `slices`, and returns their size in bytes.
  size_t TakeUnsent(std::vector<grpc::Slice>& slices);

  // These three return false if the response is out of order. `sample_at` reads the sample at a
  // byte offset into the response's samples.
  bool TakeInfo(const v1::StreamInfo& info);
  bool TakeSamples(size_t size, absl::FunctionRef<float(size_t)> sample_at);
  bool TakeSummary();
  // Ends the stream. `was_closed` says whether the tester had ended its input.
  void End(const absl::Status& status, bool was_closed);

 private:
  const int index_;
  const Load& load_;
  const Signal& signal_;
  Verifier& verifier_;
  Listener& listener_;

  bool was_opened_ = false;
  bool has_ended_ = false;
  bool is_open_ = false;
  bool has_summary_ = false;

  std::deque<Clock::time_point> unanswered_;
  int64_t chunks_due_ = 0;
  int64_t chunks_sent_ = 0;
  int64_t frames_received_ = 0;
  Clock::time_point next_check_;
  std::minstd_rand random_;
};

}  // namespace faltung::load
