#include "faltung/batch.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <utility>

#include "client/lib/batch_impl.h"
#include "client/lib/status.h"
#include "faltung/client.h"

namespace faltung {
namespace {

// A server would refuse the whole message for a name that is not UTF-8.
absl::Status CheckName(const std::string& filter) {
  if (std::all_of(filter.begin(), filter.end(), absl::ascii_isascii)) return absl::OkStatus();
  return absl::InvalidArgumentError(
      "a filter's name has only ASCII letters, digits, '.', '_' and '-'");
}

absl::Status NotOpen() {
  return absl::FailedPreconditionError("the stream or its input has ended");
}

}  // namespace

Batch::Impl::~Impl() {
  const Lock lock(mutex_);
  is_closing_ = true;
  // A call without streams ends by itself once the sender has half-closed it.
  for (Call& call : calls_) {
    if (call.wire_ids_in_use > 0) call.context.TryCancel();
  }
  changed_.notify_all();
}

Batch::Id Batch::Impl::Open(const v1::StreamConfig& config, BatchHandlers handlers) {
  auto stream = std::make_shared<BatchStream>(config, std::move(handlers),
                                              connection_->options().resume_seconds);
  stream->abort = stream->driver.CheckConfig();
  stream->abort.Update(CheckName(config.filter()));
  Lock lock(mutex_);
  AwaitRoom(lock, *stream);
  stream->id = next_id_++;
  streams_.emplace(stream->id, stream);
  NoteUnsent(*stream);
  return stream->id;
}

absl::Status Batch::Impl::Write(Id id, std::optional<v1::SampleFormat> format,
                                std::span<const std::byte> bytes) {
  Lock lock(mutex_);
  do {
    ASSIGN_OR_RETURN(const std::shared_ptr<BatchStream> stream, FindWritable(id));
    AwaitRoom(lock, *stream);
    RETURN_IF_ERROR(FindWritable(id).status());
    if (format) RETURN_IF_ERROR(stream->driver.CheckFormat(*format));
    const auto chunk = bytes.first(std::min(bytes.size(), kMaxChunkBytes));
    bytes = bytes.subspan(chunk.size());
    stream->driver.AddInput(chunk);
    stream->unsent_bytes += std::ssize(chunk);
    NoteUnsent(*stream);
  } while (!bytes.empty());
  return absl::OkStatus();
}

absl::Status Batch::Impl::Switch(Id id, const std::string& filter,
                                 std::optional<int64_t> fade_frames) {
  RETURN_IF_ERROR(CheckName(filter));
  const Lock lock(mutex_);
  ASSIGN_OR_RETURN(const std::shared_ptr<BatchStream> stream, FindWritable(id));
  stream->driver.AddSwitch(filter, fade_frames);
  NoteUnsent(*stream);
  return absl::OkStatus();
}

void Batch::Impl::End(Id id) {
  const Lock lock(mutex_);
  if (const auto stream = FindWritable(id); stream.ok()) EndInput(**stream);
}

void Batch::Impl::Cancel(Id id) {
  const Lock lock(mutex_);
  const auto found = streams_.find(id);
  if (found == streams_.end()) return;
  found->second->is_cancelled = true;
  Abort(*found->second, Cancelled());
}

void Batch::Impl::Flush() {
  const Lock lock(mutex_);
  wants_flush_ = true;
  changed_.notify_all();
}

absl::Status Batch::Impl::Finish() {
  Lock lock(mutex_);
  for (auto& [id, stream] : streams_) EndInput(*stream);
  wants_flush_ = true;
  changed_.notify_all();
  const Id end = next_id_;
  progressed_.wait(lock, [&] { return streams_.empty() || streams_.begin()->first >= end; });
  return std::exchange(first_error_, absl::OkStatus());
}

auto Batch::Impl::FindWritable(Id id) -> absl::StatusOr<std::shared_ptr<BatchStream>> {
  const auto found = streams_.find(id);
  if (found == streams_.end()) return NotOpen();
  const BatchStream& stream = *found->second;
  if (stream.has_ended || !stream.abort.ok() || stream.driver.has_input_ended()) return NotOpen();
  return found->second;
}

void Batch::Impl::AwaitRoom(Lock& lock, const BatchStream& stream) {
  progressed_.wait(lock, [&] {
    const bool is_full = stream.is_refused && stream.unsent_bytes >= kMaxUnsentBytes;
    return stream.has_ended || (unsent_bytes_ < kMaxUnsentBytes && !is_full);
  });
}

void Batch::Impl::Recount(BatchStream& stream) {
  const bool counts = !stream.has_ended && (!stream.is_refused || stream.driver.has_input_ended());
  const int64_t bytes = counts ? stream.unsent_bytes : 0;
  unsent_bytes_ += bytes - std::exchange(stream.counted_bytes, bytes);
}

void Batch::Impl::NoteUnsent(BatchStream& stream) {
  due_.insert(stream.id);
  Recount(stream);
  if (unsent_bytes_ < kFullMessageBytes) return;
  wants_flush_ = true;
  changed_.notify_all();
}

void Batch::Impl::EndInput(BatchStream& stream) {
  stream.driver.EndInput();
  NoteUnsent(stream);
}

void Batch::Impl::Abort(BatchStream& stream, const absl::Status& status) {
  stream.abort.Update(status);
  due_.insert(stream.id);
  wants_flush_ = true;
  changed_.notify_all();
}

Batch Client::OpenBatch() const { return Batch(std::make_unique<Batch::Impl>(connection_)); }

Batch::Batch(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Batch::Batch(Batch&& other) noexcept = default;
Batch& Batch::operator=(Batch&& other) noexcept = default;
Batch::~Batch() = default;

Batch::Id Batch::Open(const v1::StreamConfig& config, BatchHandlers handlers) {
  return impl_->Open(config, std::move(handlers));
}

absl::Status Batch::Write(Id id, std::span<const std::byte> bytes) {
  return impl_->Write(id, std::nullopt, bytes);
}

absl::Status Batch::Write(Id id, std::span<const float> samples) {
  return impl_->Write(id, v1::SAMPLE_FORMAT_F32, std::as_bytes(samples));
}

absl::Status Batch::Write(Id id, std::span<const double> samples) {
  return impl_->Write(id, v1::SAMPLE_FORMAT_F64, std::as_bytes(samples));
}

absl::Status Batch::Write(Id id, std::span<const int16_t> samples) {
  return impl_->Write(id, v1::SAMPLE_FORMAT_S16, std::as_bytes(samples));
}

absl::Status Batch::Write(Id id, std::span<const int32_t> samples) {
  return impl_->Write(id, v1::SAMPLE_FORMAT_S32, std::as_bytes(samples));
}

absl::Status Batch::Switch(Id id, const std::string& filter, std::optional<int64_t> fade_frames) {
  return impl_->Switch(id, filter, fade_frames);
}

void Batch::End(Id id) { impl_->End(id); }
void Batch::Cancel(Id id) { impl_->Cancel(id); }
void Batch::Flush() { impl_->Flush(); }
absl::Status Batch::Finish() { return impl_->Finish(); }

}  // namespace faltung
