#include "client/load/load_stream.h"

#include <algorithm>
#include <utility>

#include "client/lib/status.h"

namespace faltung::load {
namespace {

constexpr size_t kReplayBytes = 16 << 10;

}  // namespace

LoadStream::LoadStream(int index, Scoreboard& board)
    : index_(index), load_(board.load), board_(board), random_(std::mt19937(index)()) {
  ++board_.running_streams;
}

void LoadStream::AddChunk(Clock::time_point due) {
  unanswered_.push_back(due);
  ++chunks_due_;
  ++board_.unanswered_chunks;
}

void LoadStream::RetireChunk(Clock::time_point now) {
  const Clock::time_point due = unanswered_.front();
  unanswered_.pop_front();
  --board_.unanswered_chunks;
  const Duration latency = now - due;
  if (latency > load_.chunk_duration()) ++board_.late_chunks;
  Tally& tally = board_.tally;
  tally.latency.Add(latency);
  const size_t step = (due - board_.start) / load_.step();
  if (step >= tally.timeline.size()) tally.timeline.resize(step + 1);
  tally.timeline[step].Add(latency);
}

v1::StreamConfig LoadStream::Restart() {
  is_open_ = has_summary_ = false;
  chunks_sent_ = std::max<int64_t>(0, frames_received_ - load_.tap_count) / load_.chunk_frames;
  v1::StreamConfig config;
  config.set_filter(load_.filter);
  config.set_channel_count(load_.channels);
  config.set_mode(v1::OUTPUT_MODE_CAUSAL);
  config.set_chunk_frames_hint(load_.chunk_frames);
  config.set_real_time(load_.is_real_time);
  if (load_.is_real_time) config.set_sample_rate_hz(load_.rate_hz);
  config.set_skip_frame_count(frames_received_ - chunks_sent_ * load_.chunk_frames);
  return config;
}

v1::SceneConfig LoadStream::RestartScene() {
  Restart();
  // The ramps of the first chunk that still rings start from the chunk before.
  first_chunk_ = chunks_sent_ = std::max<int64_t>(0, chunks_sent_ - 1);
  answer_frames_ = 0;
  v1::SceneConfig config = load_.scene_config();
  config.set_real_time(load_.is_real_time);
  config.set_max_pair_count(load_.pair_count());
  return config;
}

size_t LoadStream::TakeUnsent(std::vector<grpc::Slice>& slices) {
  // Chunks that are only replayed after a lost call go several to a request.
  const int64_t answered = frames_received_ / load_.chunk_frames;
  size_t size = 0;
  do {
    size += board_.signal.AppendChunk(index_, chunks_sent_++, slices);
  } while (!load_.is_scene() && chunks_sent_ < answered && size < kReplayBytes);
  return size;
}

bool LoadStream::TakeInfo(int output_count) {
  if (is_open_ || output_count != board_.signal.output_count()) return false;
  is_open_ = true;
  if (std::exchange(was_opened_, true)) {
    ++board_.tally.resumes;
  } else {
    ++board_.open_streams;
  }
  return true;
}

bool LoadStream::TakeSamples(size_t size, absl::FunctionRef<float(size_t)> sample_at) {
  if (!is_open_ || has_summary_) return false;
  const Clock::time_point now = Clock::now();
  const int outputs = board_.signal.output_count();
  const size_t frame_bytes = outputs * sizeof(float);
  const auto frames = static_cast<int64_t>(size / frame_bytes);
  if (size % frame_bytes != 0) ++board_.tally.mismatches;
  if (frames > 0 && now >= next_check_) {
    const int64_t i = std::uniform_int_distribution<int64_t>(0, frames * outputs - 1)(random_);
    Check({index_, frames_received_ + i / outputs, static_cast<int>(i % outputs),
           sample_at(i * sizeof(float))},
          now);
  }
  AddFrames(frames, now);
  return true;
}

bool LoadStream::TakeMixes(const v1::Mixes& mixes) {
  if (!is_open_ || has_summary_) return false;
  const int64_t chunk = first_chunk_ + mixes.chunk_index();
  const int64_t length = load_.chunk_frames;
  if (is_replay(mixes)) return true;
  if (chunk * length > frames_received_) return false;
  if (chunk == chunks_sent_) return true;  // The tails.

  const Clock::time_point now = Clock::now();
  // The check takes the first listener that can be checked, from a random one on.
  const int64_t chosen = std::uniform_int_distribution(0, load_.people - 1)(random_);
  for (const v1::ListenerMix& mix : mixes.listeners()) {
    const auto samples = Samples{std::as_bytes(std::span(mix.samples()))}.As<float>();
    const auto listener = static_cast<int>(answer_frames_ / length);
    const int64_t first = answer_frames_ % length;
    answer_frames_ += std::ssize(samples) / 2;
    if (mix.id() != static_cast<uint64_t>(listener) || listener >= load_.people ||
        samples.empty() || first + std::ssize(samples) / 2 > length) {
      ++board_.tally.mismatches;
    } else if (now >= next_check_ && listener >= chosen && board_.signal.CanCheck(2 * listener)) {
      const int64_t i = std::uniform_int_distribution<int64_t>(0, std::ssize(samples) - 1)(random_);
      Check({index_, frames_received_ + first + i / 2, 2 * listener + static_cast<int>(i % 2),
             samples[i]},
            now);
    }
  }
  if (mixes.continues()) return true;
  if (std::exchange(answer_frames_, 0) != load_.people * length) ++board_.tally.mismatches;
  AddFrames(length, now);
  return true;
}

void LoadStream::Check(const OutputSample& sample, Clock::time_point now) {
  board_.verifier.Submit(sample);
  // At random, so that the checks cannot fall in step with a fault.
  next_check_ = now + board_.verifier.interval() * load_.streams *
                          std::uniform_int_distribution(1, 199)(random_) / 100;
}

void LoadStream::AddFrames(int64_t frames, Clock::time_point now) {
  frames_received_ += frames;
  for (int64_t answered = chunks_due_ - std::ssize(unanswered_);
       answered < chunks_sent_ && (answered + 1) * load_.chunk_frames <= frames_received_;
       ++answered) {
    RetireChunk(now);
    ++board_.chunks;
    board_.tally.elapsed = now - board_.start;
    if (load_.is_unpaced && now < board_.end) AddChunk(now);
  }
}

bool LoadStream::TakeSummary() { return is_open_ && !std::exchange(has_summary_, true); }

void LoadStream::End(absl::Status status, bool was_closed) {
  if (std::exchange(has_ended_, true)) return;
  --board_.running_streams;
  if (was_opened_) --board_.open_streams;
  while (!unanswered_.empty()) RetireChunk(Clock::now());
  if (load_.is_real_time && !was_opened_ && absl::IsResourceExhausted(status)) {
    ++board_.tally.refused;
    return;
  }
  if (status.ok() && !has_summary_) status = OutOfOrder();
  if (status.ok() && (!was_closed || frames_received_ != chunks_due_ * load_.chunk_frames)) {
    ++board_.tally.mismatches;
  }
  if (board_.reason_to_give_up && absl::IsCancelled(status)) status = *board_.reason_to_give_up;
  if (!status.ok()) ++board_.errors;
  board_.tally.first_error.Update(status);
}

}  // namespace faltung::load
