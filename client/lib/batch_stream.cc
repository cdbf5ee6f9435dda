#include "client/lib/batch_stream.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "client/lib/stream_rules.h"

namespace faltung {
namespace {

void MoveInto(v1::ConvolveRequest from, v1::StreamRequest& to) {
  if (from.has_config()) *to.mutable_config() = std::move(*from.mutable_config());
  if (from.has_inline_taps()) *to.mutable_inline_taps() = std::move(*from.mutable_inline_taps());
  if (from.has_samples()) *to.mutable_samples() = std::move(*from.mutable_samples());
  if (from.has_filter_switch()) *to.mutable_filter_switch() = from.filter_switch();
}

}  // namespace

BatchStream::BatchStream(const v1::StreamConfig& config, BatchHandlers handlers,
                         double resume_seconds)
    : config_(config),
      handlers_(std::move(handlers)),
      resume_seconds_(resume_seconds),
      resume_policy_(resume_seconds),
      unsent_bytes_(config.inline_filter().taps_size() * int64_t{sizeof(double)}) {}

void BatchStream::AddInput(std::span<const std::byte> bytes) {
  unsent_bytes_ += std::ssize(bytes);
  if (replay_) return replay_->AddInput(bytes);
  requests_.emplace_back().mutable_samples()->assign(reinterpret_cast<const char*>(bytes.data()),
                                                     bytes.size());
}

void BatchStream::AddSwitch(const v1::FilterSwitch& filter_switch) {
  if (replay_) return replay_->AddSwitch(filter_switch);
  *requests_.emplace_back().mutable_filter_switch() = filter_switch;
}

void BatchStream::StartAttempt() {
  std::vector<v1::ConvolveRequest> opening = OpeningRequests(replay_ ? replay_->Rewind() : config_);
  opening_.assign(std::move_iterator(opening.begin()), std::move_iterator(opening.end()));
  sent_requests_ = 0;
  has_sent_end_ = false;
}

bool BatchStream::Next(v1::StreamRequest& request) {
  v1::ConvolveRequest next;
  if (!opening_.empty()) {
    next = std::move(opening_.front());
    opening_.pop_front();
  } else if (sent_requests_ < requests_.size() && resume_seconds_ > 0) {
    next = requests_[sent_requests_++];
  } else if (sent_requests_ < requests_.size()) {
    next = std::move(requests_.front());
    requests_.pop_front();
  } else if (!replay_ || !replay_->Next(next)) {
    unsent_bytes_ = 0;
    if (!has_input_ended_ || std::exchange(has_sent_end_, true)) return false;
    request.mutable_end();
  }
  MoveInto(std::move(next), request);
  return true;
}

BatchStream::News BatchStream::Take(const v1::StreamResponse& response) {
  if (response.has_info()) return TakeInfo(response.info());
  if (!is_open_) return {.ended = OutOfOrder()};
  if (response.has_summary()) {
    return {.ended = replay_ ? replay_->NoteSummary(response.summary()) : response.summary()};
  }
  if (!response.has_samples()) return {};
  const Samples samples = {std::as_bytes(std::span(response.samples()))};
  if (replay_) replay_->NoteSamples(samples.bytes);
  resume_policy_.NoteOutput();
  return {.samples = samples};
}

BatchStream::News BatchStream::TakeInfo(const v1::StreamInfo& info) {
  if (std::exchange(is_open_, true)) {
    return {.switched = replay_ ? replay_->NoteSwitch(info) : info};
  }
  resume_policy_.NoteOpen();
  if (std::exchange(was_opened_, true)) return {.resumed = loss_};
  if (resume_seconds_ > 0) {
    // The replay learns what has been sent by giving it once more.
    replay_.emplace(config_, info);
    for (size_t i = 0; i < sent_requests_; ++i) AddToReplay(requests_[i]);
    for (v1::ConvolveRequest sent; replay_->Next(sent);) {
    }
    for (size_t i = sent_requests_; i < requests_.size(); ++i) AddToReplay(requests_[i]);
    requests_.clear();
  }
  config_.clear_inline_filter();
  return {.opened = info};
}

void BatchStream::AddToReplay(const v1::ConvolveRequest& request) {
  if (request.has_filter_switch()) return replay_->AddSwitch(request.filter_switch());
  replay_->AddInput(std::as_bytes(std::span(request.samples())));
}

absl::StatusOr<BatchStream::Clock::time_point> BatchStream::Fail(const absl::Status& status,
                                                                 bool is_final) {
  if (resume_seconds_ <= 0) return status;
  if (std::exchange(is_open_, false)) {
    if (is_final || !resume_policy_.ShouldResume(status)) {
      return ExplainEnd(status, replay_->call_start());
    }
    loss_ = status;
  } else if (is_final ||
             !(ResumePolicy::ShouldReopen(status) || absl::IsDeadlineExceeded(status))) {
    return was_opened_ ? ExplainRefusal(status) : status;
  }
  const std::optional<Clock::duration> pause = resume_policy_.NextPause();
  if (pause) return Clock::now() + *pause;
  return was_opened_ ? ExplainLoss(status, resume_seconds_) : status;
}

}  // namespace faltung
