// One stream or scene of a load test: which chunks are due, which have been sent, and what has come
// back. Its LoadCall does the sending. It belongs to the thread of that call's queue.

#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>
#include <grpcpp/support/slice.h>

#include <atomic>
#include <cstdint>
#include <deque>
#include <optional>
#include <random>
#include <vector>

#include "client/load/trial.h"
#include "client/load/verifier.h"

namespace faltung::load {

// What the streams of one Driver share, and where they count their results. Other threads may read
// the atomic members at any time.
struct Scoreboard {
  const Load& load;
  const Signal& signal;
  Verifier& verifier;
  Clock::time_point start;
  Clock::time_point end;  // No chunk falls due from then on.
  // Set once the driver has cancelled the streams. Unless it is OK, each has failed with it.
  std::optional<absl::Status> reason_to_give_up;

  int64_t running_streams = 0;  // Streams that have not ended, including those still opening.
  int64_t unanswered_chunks = 0;
  Tally tally;
  std::atomic<int64_t> open_streams = 0;
  // These three go into the tally at the end.
  std::atomic<int64_t> chunks = 0;
  std::atomic<int64_t> late_chunks = 0;
  std::atomic<int64_t> errors = 0;
};

class LoadStream {
 public:
  LoadStream(int index, Scoreboard& board);

  bool was_opened() const { return was_opened_; }
  bool has_ended() const { return has_ended_; }
  // Whether the stream has had its info in the current gRPC call.
  bool is_open() const { return is_open_; }

  // Queues one more chunk, whose latency counts from `due`.
  void AddChunk(Clock::time_point due);

  // Prepares the stream for a new gRPC call, and returns the config to send. After a lost call,
  // this rewinds the input by the filter's length.
  v1::StreamConfig Restart();
  v1::SceneConfig RestartScene();
  bool has_unsent() const { return !has_ended_ && chunks_sent_ < chunks_due_; }
  // Appends the samples of the next request to `slices`, and returns their size in bytes.
  size_t TakeUnsent(std::vector<grpc::Slice>& slices);

  // These four return false if the response is out of order. `sample_at` reads the sample at a
  // byte offset into the response's samples.
  bool TakeInfo(int output_count);
  bool TakeSamples(size_t size, absl::FunctionRef<float(size_t)> sample_at);
  bool TakeMixes(const v1::Mixes& mixes);
  bool TakeSummary();

  // Whether these answer a chunk that an earlier call has answered.
  bool is_replay(const v1::Mixes& mixes) const {
    return first_chunk_ + mixes.chunk_index() < frames_received_ / load_.chunk_frames;
  }
  // Ends the stream. `was_closed` says whether the tester had ended its input.
  void End(absl::Status status, bool was_closed);

 private:
  // Removes the oldest unanswered chunk, and records its latency.
  void RetireChunk(Clock::time_point now);
  // Counts more frames of output, and retires the chunks that they complete.
  void AddFrames(int64_t frames, Clock::time_point now);
  void Check(const OutputSample& sample, Clock::time_point now);

  const int index_;
  const Load& load_;
  Scoreboard& board_;

  bool was_opened_ = false;
  bool has_ended_ = false;
  bool is_open_ = false;
  bool has_summary_ = false;

  std::deque<Clock::time_point> unanswered_;  // The due time of each chunk, oldest first.
  int64_t chunks_due_ = 0;
  int64_t chunks_sent_ = 0;
  int64_t frames_received_ = 0;
  int64_t first_chunk_ = 0;    // Of a scene's current call.
  int64_t answer_frames_ = 0;  // What a scene's unfinished answer has had, over all listeners.
  Clock::time_point next_check_;
  std::minstd_rand random_;
};

}  // namespace faltung::load
