#include "client/load/load_stream.h"

#include <algorithm>
#include <utility>

#include "client/lib/status.h"

namespace faltung::load {
namespace {

constexpr size_t kReplayBytes = 16 << 10;

}  // namespace

LoadStream::LoadStream(int index, const Load& load, const Signal& signal, Verifier& verifier,
                       Listener& listener)
    : index_(index),
      load_(load),
      signal_(signal),
      verifier_(verifier),
      listener_(listener),
      random_(std::mt19937(index)()) {}

void LoadStream::AddChunk(Clock::time_point due) {
  unanswered_.push_back(due);
  ++chunks_due_;
}

v1::StreamConfig LoadStream::Restart() {
  is_open_ = has_summary_ = false;
  chunks_sent_ = std::max<int64_t>(0, frames_received_ - load_.tap_count) / load_.chunk_frames;
  v1::StreamConfig config;
  config.set_filter(load_.filter);
  config.set_channel_count(load_.channels);
  config.set_mode(v1::OUTPUT_MODE_CAUSAL);
  config.set_chunk_frames_hint(load_.chunk_frames);
  config.set_skip_frame_count(frames_received_ - chunks_sent_ * load_.chunk_frames);
  return config;
}

size_t LoadStream::TakeUnsent(std::vector<grpc::Slice>& slices) {
  // Chunks that are only replayed after a lost call go several to a request.
  const int64_t answered = frames_received_ / load_.chunk_frames;
  size_t size = 0;
  do {
    const std::span<const float> chunk = signal_.Chunk(index_, chunks_sent_++ * load_.chunk_frames);
    slices.emplace_back(chunk.data(), chunk.size_bytes(), grpc::Slice::STATIC_SLICE);
    size += chunk.size_bytes();
  } while (chunks_sent_ < answered && size < kReplayBytes);
  return size;
}

bool LoadStream::TakeInfo(const v1::StreamInfo& info) {
  if (is_open_ || info.output_channel_count() != signal_.output_count()) return false;
  is_open_ = true;
  if (std::exchange(was_opened_, true)) {
    listener_.OnResume();
  } else {
    listener_.OnOpen();
  }
  return true;
}

bool LoadStream::TakeSamples(size_t size, absl::FunctionRef<float(size_t)> sample_at) {
  if (!is_open_ || has_summary_) return false;
  const Clock::time_point now = Clock::now();
  const int outputs = signal_.output_count();
  const size_t frame_bytes = outputs * sizeof(float);
  const auto frames = static_cast<int64_t>(size / frame_bytes);
  if (size % frame_bytes != 0) listener_.OnMismatch();
  if (frames > 0 && now >= next_check_) {
    const int64_t i = std::uniform_int_distribution<int64_t>(0, frames * outputs - 1)(random_);
    verifier_.Submit({index_, frames_received_ + i / outputs, static_cast<int>(i % outputs),
                      sample_at(i * sizeof(float))});
    // At random, so that the checks cannot fall in step with a fault.
    next_check_ = now + verifier_.interval() * load_.streams *
                            std::uniform_int_distribution(1, 199)(random_) / 100;
  }
  frames_received_ += frames;
  for (int64_t answered = chunks_due_ - std::ssize(unanswered_);
       answered < chunks_sent_ && (answered + 1) * load_.chunk_frames <= frames_received_;
       ++answered) {
    const Clock::time_point due = unanswered_.front();
    unanswered_.pop_front();
    listener_.OnAnswer(*this, due, now);
  }
  return true;
}

bool LoadStream::TakeSummary() { return is_open_ && !std::exchange(has_summary_, true); }

void LoadStream::End(const absl::Status& status, bool was_closed) {
  if (std::exchange(has_ended_, true)) return;
  if (status.ok() && !has_summary_) return listener_.OnEnd(*this, OutOfOrder());
  if (status.ok() && (!was_closed || frames_received_ != chunks_due_ * load_.chunk_frames)) {
    listener_.OnMismatch();
  }
  listener_.OnEnd(*this, status);
}

}  // namespace faltung::load
