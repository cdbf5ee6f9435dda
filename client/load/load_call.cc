#include "client/load/load_call.h"

#include <google/protobuf/wire_format_lite.h>
#include <grpcpp/channel.h>
#include <grpcpp/support/proto_buffer_reader.h>

#include <algorithm>
#include <array>
#include <bit>
#include <tuple>
#include <utility>

#include "client/lib/old_servers.h"
#include "client/lib/status.h"
#include "client/load/framing.h"

namespace faltung::load {
namespace {

using google::protobuf::internal::WireFormatLite;
using google::protobuf::io::CodedInputStream;

// Well within a server's limit on requests.
constexpr size_t kFullMessageBytes = 1 << 20;

// A scene's chunk has the same number in its request as a stream's samples.
static_assert(int{v1::MixRequest::kChunk} == int{v1::ConvolveRequest::kSamples});

std::string BatchedSamplesHeader(uint64_t id, size_t size) {
  const std::string fields = FieldStart(TagOfVarint(v1::StreamRequest::kStreamIdFieldNumber), id) +
                             BytesHeader(v1::StreamRequest::kSamplesFieldNumber, size);
  return BytesHeader(v1::ConvolveManyRequest::kRequestsFieldNumber, fields.size() + size) + fields;
}

float SampleAt(const grpc::ByteBuffer& message, size_t offset) {
  std::vector<grpc::Slice> slices;
  if (!message.Dump(&slices).ok()) return 0;
  std::array<uint8_t, sizeof(float)> bytes{};
  auto slice = slices.begin();
  for (uint8_t& byte : bytes) {
    for (; offset >= slice->size(); ++slice) offset -= slice->size();
    byte = slice->begin()[offset++];
  }
  return std::bit_cast<float>(bytes);
}

// The field numbers of a ConvolveResponse or a StreamResponse, or 0 for a field that it lacks.
struct ResponseFields {
  int id, info, samples, summary, error;
};
constexpr ResponseFields kPlainFields = {0, v1::ConvolveResponse::kInfoFieldNumber,
                                         v1::ConvolveResponse::kSamplesFieldNumber,
                                         v1::ConvolveResponse::kSummaryFieldNumber, 0};
constexpr ResponseFields kBatchedFields = {
    v1::StreamResponse::kStreamIdFieldNumber, v1::StreamResponse::kInfoFieldNumber,
    v1::StreamResponse::kSamplesFieldNumber, v1::StreamResponse::kSummaryFieldNumber,
    v1::StreamResponse::kErrorFieldNumber};

// A ConvolveResponse or a StreamResponse. Its samples stay in the message, and are not copied.
struct Response {
  // Reads up to the current limit of `in`. Returns false if the bytes are malformed.
  bool Read(CodedInputStream& in, const ResponseFields& fields) {
    while (in.BytesUntilLimit() > 0) {
      const uint32_t tag = in.ReadTag();
      if (tag >> 3 == 0 || !ReadField(in, tag, fields)) return false;
    }
    return true;
  }

  bool ReadField(CodedInputStream& in, uint32_t tag, const ResponseFields& fields) {
    if (tag == TagOfVarint(fields.id)) return in.ReadVarint64(&id);
    if (tag == TagOfBytes(fields.info)) return WireFormatLite::ReadMessage(&in, &info.emplace());
    if (tag == TagOfBytes(fields.error)) return WireFormatLite::ReadMessage(&in, &error.emplace());
    is_summary |= tag == TagOfBytes(fields.summary);
    if (tag != TagOfBytes(fields.samples)) return WireFormatLite::SkipField(&in, tag);
    if (!in.ReadVarintSizeAsInt(&samples_size.emplace())) return false;
    samples_offset = in.CurrentPosition();
    return in.Skip(*samples_size);
  }

  uint64_t id = 0;
  std::optional<v1::StreamInfo> info;
  std::optional<int> samples_size;
  int samples_offset = 0;
  bool is_summary = false;
  std::optional<v1::StreamError> error;
};

}  // namespace

LoadCall::LoadCall(std::vector<LoadStream> streams, const Load& load, const Connection& connection,
                   grpc::CompletionQueue& queue)
    : streams_(std::move(streams)),
      load_(load),
      shared_connection_(connection),
      connection_(connection),
      queue_(queue),
      resume_policy_(load.resume_seconds) {
  Start(true);
}

void LoadCall::Dispatch(void* tag, bool ok) {
  const Event& event = *static_cast<Event*>(tag);
  (event.call->*event.handle)(ok);
}

void LoadCall::Send(Clock::time_point due, int count) {
  for (LoadStream& stream : streams_) {
    for (int i = 0; i < count && !stream.has_ended(); ++i) stream.AddChunk(due);
  }
  Proceed();
}

void LoadCall::Close() {
  is_closing_ = true;
  Proceed();
}

void LoadCall::Cancel() {
  is_cancelled_ = true;
  attempt_->context.TryCancel();
}

void LoadCall::Start(bool /*ok*/) {
  attempt_ = std::make_unique<Attempt>();
  // The load's filter was fetched with this token, so it is a valid header.
  connection_.Authorize(attempt_->context).IgnoreError();
  if (is_cancelled_) attempt_->context.TryCancel();
  PrepareConfigs();
  const std::string method =
      std::string("/faltung.v1.ConvolutionService/") + (load_.is_scene() ? "Mix"
                                                        : is_batch()     ? "ConvolveMany"
                                                                         : "Convolve");
  attempt_->messages =
      grpc::GenericStub(connection_.channel()).PrepareCall(&attempt_->context, method, &queue_);
  attempt_->messages->StartCall(&started_);
}

void LoadCall::OnStarted(bool ok) {
  if (!ok) {
    attempt_->is_reading = false;
    OnWritten(false);
    return;
  }
  Write();
  attempt_->messages->Read(&response_, &read_);
}

void LoadCall::OnWritten(bool ok) {
  attempt_->is_writing = false;
  attempt_->may_write &= ok;
  Proceed();
}

void LoadCall::OnRead(bool ok) {
  attempt_->is_reading = ok;
  if (ok && breach_.ok() && !TakeMessage()) {
    breach_.Update(OutOfOrder());
    Cancel();
  }
  response_.Clear();
  Proceed();
  if (ok) attempt_->messages->Read(&response_, &read_);
}

void LoadCall::OnFinished(bool /*ok*/) {
  const Failure failure =
      attempt_->refusal ? *attempt_->refusal : connection_.FailureOf(status_, attempt_->context);
  absl::Status status = attempt_->refusal ? failure.status : FromGrpc(status_);
  const auto may_resume = [](const LoadStream& one) { return one.has_ended() || one.was_opened(); };
  if (!status.ok() && !is_cancelled_ && !std::ranges::all_of(streams_, &LoadStream::has_ended) &&
      std::ranges::all_of(streams_, may_resume)) {
    if (const absl::StatusOr<Retry> retry = resume_policy_.Decide(failure); retry.ok()) {
      connection_ =
          retry->endpoint.empty() ? shared_connection_ : connection_.Reconnect(retry->endpoint);
      const Duration pause = retry->time - failure.time;
      pause_.Set(&queue_, gpr_time_from_nanos(pause.count(), GPR_TIMESPAN), &paused_);
      return;
    }
  }
  has_ended_ = true;
  if (!breach_.ok()) status = breach_;
  for (LoadStream& stream : streams_) stream.End(status, is_closing_);
}

void LoadCall::Write() {
  attempt_->is_writing = true;
  attempt_->messages->Write(grpc::ByteBuffer(slices_.data(), slices_.size()), &written_);
  slices_.clear();
}

void LoadCall::PrepareConfigs() {
  if (load_.is_scene()) {
    v1::MixRequest request;
    *request.mutable_config() = streams_.front().RestartScene();
    slices_.assign({grpc::Slice(request.SerializeAsString())});
    return;
  }
  v1::ConvolveRequest plain;
  v1::ConvolveManyRequest batched;
  for (size_t id = 0; id < streams_.size(); ++id) {
    if (streams_[id].has_ended()) continue;
    v1::StreamRequest& request = *batched.add_requests();
    request.set_stream_id(id);
    ++attempt_->opening_count;
    *request.mutable_config() = *plain.mutable_config() = streams_[id].Restart();
  }
  slices_.assign(
      {grpc::Slice(is_batch() ? batched.SerializeAsString() : plain.SerializeAsString())});
}

void LoadCall::WriteChunks() {
  // Streams take turns, until a whole round has nothing more.
  size_t message_size = 0;
  for (size_t passed = 0; passed < streams_.size() && message_size < kFullMessageBytes;) {
    const size_t id = std::exchange(next_stream_, (next_stream_ + 1) % streams_.size());
    passed = streams_[id].has_unsent() ? 0 : passed + 1;
    if (passed > 0) continue;
    const size_t header = slices_.size();
    slices_.emplace_back();
    const size_t size = streams_[id].TakeUnsent(slices_);
    slices_[header] =
        grpc::Slice(is_batch() ? BatchedSamplesHeader(id, size)
                               : BytesHeader(v1::ConvolveRequest::kSamplesFieldNumber, size));
    message_size += size;
    if (!is_batch()) break;
  }
  Write();
}

void LoadCall::Proceed() {
  if (attempt_->is_writing) return;
  if (!attempt_->is_reading) {
    attempt_->is_writing = true;  // Never reset, so that nothing more is started.
    attempt_->messages->Finish(&status_, &finished_);
  } else if (!attempt_->may_write) {
    return;
  } else if (std::ranges::any_of(streams_, &LoadStream::has_unsent)) {
    WriteChunks();
  } else if (is_closing_ || std::ranges::all_of(streams_, &LoadStream::has_ended)) {
    attempt_->may_write = false;
    attempt_->is_writing = true;
    attempt_->messages->WritesDone(&written_);
  }
}

bool LoadCall::TakeMessage() {
  grpc::ProtoBufferReader reader(&response_);
  CodedInputStream in(&reader);
  std::ignore = in.PushLimit(static_cast<int>(response_.Length()));
  if (load_.is_scene()) return TakeSceneResponse(in);
  if (!is_batch()) return TakeResponse(in);
  while (in.BytesUntilLimit() > 0) {
    if (in.ReadTag() != TagOfBytes(v1::ConvolveManyResponse::kResponsesFieldNumber)) return false;
    const CodedInputStream::Limit outer = in.ReadLengthAndPushLimit();
    if (!TakeResponse(in)) return false;
    in.PopLimit(outer);
  }
  return true;
}

bool LoadCall::TakeResponse(CodedInputStream& in) {
  Response response;
  if (!response.Read(in, is_batch() ? kBatchedFields : kPlainFields) ||
      response.id >= streams_.size() || streams_[response.id].has_ended()) {
    return false;
  }
  LoadStream& stream = streams_[response.id];
  if (response.samples_size) {
    // While some streams fail to resume, the output of others is no sign of success.
    if (attempt_->opening_count == 0) resume_policy_.NoteOutput();
    return stream.TakeSamples(*response.samples_size, [&](size_t offset) {
      return SampleAt(response_, response.samples_offset + offset);
    });
  }
  if (response.info) {
    if (load_.is_real_time && !response.info->real_time()) {
      breach_ = ServerTooOld("to reserve real time");
      return false;
    }
    if (--attempt_->opening_count == 0) resume_policy_.NoteOpen(ResumePolicy::Clock::now());
    return stream.TakeInfo(response.info->output_channel_count());
  }
  if (response.error) TakeError(stream, *response.error);
  return response.error || (response.is_summary && stream.TakeSummary());
}

bool LoadCall::TakeSceneResponse(CodedInputStream& in) {
  LoadStream& scene = streams_.front();
  if (!mix_response_.ParseFromCodedStream(&in)) return false;
  if (mix_response_.has_info()) {
    resume_policy_.NoteOpen(ResumePolicy::Clock::now());
    return scene.TakeInfo(2 * load_.people);
  }
  if (mix_response_.has_summary()) return scene.TakeSummary();
  if (!scene.is_replay(mix_response_.mixes())) resume_policy_.NoteOutput();
  return scene.TakeMixes(mix_response_.mixes());
}

void LoadCall::TakeError(LoadStream& stream, const v1::StreamError& error) {
  Failure failure = FailureOf(error);
  if (stream.was_opened() && !stream.is_open() && !failure.is_final) {
    // The streams of a batch stay together, so all look for another server.
    if (attempt_->refusal) return;
    if (error.retry_delay_ms() > 0) {
      failure.other_endpoints = connection_.OtherEndpoints(attempt_->context);
    }
    attempt_->refusal = std::move(failure);
    attempt_->context.TryCancel();
    return;
  }
  if (!stream.is_open() && --attempt_->opening_count == 0) {
    resume_policy_.NoteOpen(ResumePolicy::Clock::now());
  }
  stream.End(failure.status, is_closing_);
}

}  // namespace faltung::load
