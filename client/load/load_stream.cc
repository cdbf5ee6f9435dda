#include "client/load/load_stream.h"

#include <google/protobuf/io/coded_stream.h>
#include <grpcpp/channel.h>
#include <grpcpp/support/proto_buffer_reader.h>

#include <array>
#include <bit>
#include <utility>

#include "client/lib/status.h"

namespace faltung::load {
namespace {

using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

// Samples are framed by hand, so that the tester neither copies nor parses them.
constexpr uint32_t kLengthDelimited = 2;
constexpr uint32_t kRequestTag = v1::ConvolveRequest::kSamplesFieldNumber << 3 | kLengthDelimited;
constexpr uint32_t kResponseTag = v1::ConvolveResponse::kSamplesFieldNumber << 3 | kLengthDelimited;

constexpr size_t kReplayBytes = 16 << 10;

grpc::Slice SamplesHeader(size_t size) {
  std::array<uint8_t, 16> header{};
  const uint8_t* end = CodedOutputStream::WriteVarint64ToArray(
      size, CodedOutputStream::WriteTagToArray(kRequestTag, header.data()));
  return {header.data(), static_cast<size_t>(end - header.data())};
}

grpc::Slice ConfigMessage(const Load& load, int64_t skipped_frames) {
  v1::ConvolveRequest request;
  v1::StreamConfig& config = *request.mutable_config();
  config.set_filter(load.filter);
  config.set_channel_count(load.channels);
  config.set_mode(v1::OUTPUT_MODE_CAUSAL);
  config.set_chunk_frames_hint(load.chunk_frames);
  config.set_skip_frame_count(skipped_frames);
  return {request.SerializeAsString()};
}

float SampleAt(const std::vector<grpc::Slice>& slices, size_t offset) {
  std::array<uint8_t, sizeof(float)> bytes{};
  auto slice = slices.begin();
  for (uint8_t& byte : bytes) {
    for (; offset >= slice->size(); ++slice) offset -= slice->size();
    byte = slice->begin()[offset++];
  }
  return std::bit_cast<float>(bytes);
}

}  // namespace

LoadStream::LoadStream(int index, const Load& load, const Signal& signal, Verifier& verifier,
                       const Client& client, grpc::CompletionQueue& queue, Listener& listener)
    : index_(index),
      load_(load),
      signal_(signal),
      verifier_(verifier),
      listener_(listener),
      client_(client),
      queue_(queue),
      resume_policy_(load.resume_seconds),
      random_(std::mt19937(index)()) {
  StartCall(true);
}

void LoadStream::Dispatch(void* tag, bool ok) {
  const Event& event = *static_cast<Event*>(tag);
  (event.stream->*event.handle)(ok);
}

void LoadStream::Send(Clock::time_point due) {
  if (has_ended_) return;
  unanswered_.push_back(due);
  ++chunks_due_;
  Proceed();
}

void LoadStream::Close() {
  is_closing_ = true;
  Proceed();
}

void LoadStream::Cancel() {
  is_cancelled_ = true;
  call_->context.TryCancel();
}

void LoadStream::StartCall(bool /*ok*/) {
  call_ = std::make_unique<Call>();
  // The load's filter was fetched with this token, so it is a valid header.
  client_.Authorize(call_->context).IgnoreError();
  if (is_cancelled_) call_->context.TryCancel();
  chunks_sent_ = std::max<int64_t>(0, frames_received_ - load_.tap_count) / load_.chunk_frames;
  call_->messages =
      grpc::GenericStub(client_.channel())
          .PrepareCall(&call_->context, "/faltung.v1.ConvolutionService/Convolve", &queue_);
  call_->messages->StartCall(&started_);
}

void LoadStream::OnStarted(bool ok) {
  if (!ok) {
    call_->is_reading = false;
    OnWritten(false);
    return;
  }
  Write(std::array{ConfigMessage(load_, frames_received_ - chunks_sent_ * load_.chunk_frames)});
  call_->messages->Read(&response_, &read_);
}

void LoadStream::OnWritten(bool ok) {
  call_->is_writing = false;
  call_->may_write &= ok;
  Proceed();
}

void LoadStream::OnRead(bool ok) {
  if (!ok) {
    call_->is_reading = false;
    Proceed();
    return;
  }
  if (!broke_protocol_ && !TakeResponse()) {
    broke_protocol_ = true;
    Cancel();
  }
  response_.Clear();
  call_->messages->Read(&response_, &read_);
}

void LoadStream::OnFinished(bool /*ok*/) {
  absl::Status status = FromGrpc(status_);
  if (was_opened_ && !is_cancelled_ &&
      (call_->is_open ? resume_policy_.ShouldResume(status) : ResumePolicy::ShouldReopen(status))) {
    if (const std::optional<Duration> pause = resume_policy_.NextPause()) {
      has_summary_ = false;
      pause_.Set(&queue_, gpr_time_from_nanos(pause->count(), GPR_TIMESPAN), &paused_);
      return;
    }
  }
  has_ended_ = true;
  if (broke_protocol_ || (status.ok() && !has_summary_)) {
    status = absl::InternalError("the responses are not info, samples and summary in order");
  } else if (status.ok() &&
             (!is_closing_ || frames_received_ != chunks_due_ * load_.chunk_frames)) {
    listener_.OnMismatch();
  }
  listener_.OnEnd(*this, status);
}

void LoadStream::Write(std::span<const grpc::Slice> slices) {
  call_->is_writing = true;
  call_->messages->Write(grpc::ByteBuffer(slices.data(), slices.size()), &written_);
}

void LoadStream::WriteChunks() {
  // Those that a lost call has answered go several at a time.
  const int64_t answered = frames_received_ / load_.chunk_frames;
  size_t size = 0;
  slices_.emplace_back();
  do {
    const std::span<const float> chunk = signal_.Chunk(index_, chunks_sent_++ * load_.chunk_frames);
    slices_.emplace_back(chunk.data(), chunk.size_bytes(), grpc::Slice::STATIC_SLICE);
    size += chunk.size_bytes();
  } while (chunks_sent_ < answered && size < kReplayBytes);
  slices_.front() = SamplesHeader(size);
  Write(slices_);
  slices_.clear();
}

void LoadStream::Proceed() {
  if (call_->is_writing) return;
  if (!call_->is_reading) {
    call_->is_writing = true;  // Never reset, so that nothing more is started.
    call_->messages->Finish(&status_, &finished_);
  } else if (call_->may_write && chunks_sent_ < chunks_due_) {
    WriteChunks();
  } else if (call_->may_write && is_closing_) {
    call_->may_write = false;
    call_->is_writing = true;
    call_->messages->WritesDone(&written_);
  }
}

bool LoadStream::TakeResponse() {
  if (has_summary_) return false;
  const size_t length = response_.Length();
  {
    grpc::ProtoBufferReader reader(&response_);
    CodedInputStream in(&reader);
    uint64_t size = 0;
    if (in.ReadTag() == kResponseTag && in.ReadVarint64(&size) &&
        size <= length - in.CurrentPosition()) {
      if (call_->is_open) TakeSamples(in.CurrentPosition(), size);
      return call_->is_open;
    }
  }
  v1::ConvolveResponse response;
  grpc::ProtoBufferReader reader(&response_);
  if (!response.ParseFromZeroCopyStream(&reader)) return false;
  if (call_->is_open) return has_summary_ = response.has_summary();
  if (response.info().output_channel_count() != signal_.output_count()) return false;
  call_->is_open = true;
  resume_policy_.NoteOpen();
  if (std::exchange(was_opened_, true)) {
    listener_.OnResume();
  } else {
    listener_.OnOpen();
  }
  return true;
}

void LoadStream::TakeSamples(size_t offset, size_t size) {
  const Clock::time_point now = Clock::now();
  const size_t frame_bytes = signal_.output_count() * sizeof(float);
  const auto frames = static_cast<int64_t>(size / frame_bytes);
  if (size % frame_bytes != 0) listener_.OnMismatch();
  if (frames > 0 && now >= next_check_) {
    SubmitSample(offset, frames);
    // At random, so that the checks cannot fall in step with a fault.
    next_check_ = now + verifier_.interval() * load_.streams *
                            std::uniform_int_distribution(1, 199)(random_) / 100;
  }
  frames_received_ += frames;
  resume_policy_.NoteOutput();
  for (int64_t answered = chunks_due_ - std::ssize(unanswered_);
       answered < chunks_sent_ && (answered + 1) * load_.chunk_frames <= frames_received_;
       ++answered) {
    const Clock::time_point due = unanswered_.front();
    unanswered_.pop_front();
    listener_.OnAnswer(*this, due, now);
  }
}

void LoadStream::SubmitSample(size_t offset, int64_t frames) {
  if (!response_.Dump(&slices_).ok()) return;
  const int outputs = signal_.output_count();
  const int64_t i = std::uniform_int_distribution<int64_t>(0, frames * outputs - 1)(random_);
  verifier_.Submit({index_, frames_received_ + i / outputs, static_cast<int>(i % outputs),
                    SampleAt(slices_, offset + i * sizeof(float))});
  slices_.clear();
}

}  // namespace faltung::load
