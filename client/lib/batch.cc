#include "faltung/batch.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <utility>

#include "client/lib/batch_impl.h"
#include "client/lib/status.h"
#include "client/lib/stream_rules.h"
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
  auto entry = std::make_shared<Entry>(
      BatchStream(config, std::move(handlers), connection_->options().resume_seconds));
  entry->failure = CheckCounts(config.inline_filter());
  entry->failure.Update(CheckName(config.filter()));
  Lock lock(mutex_);
  AwaitRoom(lock, *entry);
  entry->id = next_id_++;
  streams_.emplace(entry->id, entry);
  NoteUnsent(*entry);
  return entry->id;
}

absl::Status Batch::Impl::Write(Id id, std::optional<v1::SampleFormat> format,
                                std::span<const std::byte> bytes) {
  Lock lock(mutex_);
  do {
    ASSIGN_OR_RETURN(const std::shared_ptr<Entry> entry, FindWritable(id));
    AwaitRoom(lock, *entry);
    RETURN_IF_ERROR(FindWritable(id).status());
    if (format) {
      RETURN_IF_ERROR(CheckFormat(*format, entry->stream.input_format()));
    }
    const auto chunk = bytes.first(std::min(bytes.size(), kMaxChunkBytes));
    bytes = bytes.subspan(chunk.size());
    entry->stream.AddInput(chunk);
    NoteUnsent(*entry);
  } while (!bytes.empty());
  return absl::OkStatus();
}

absl::Status Batch::Impl::Switch(Id id, const v1::FilterSwitch& filter_switch) {
  RETURN_IF_ERROR(CheckName(filter_switch.filter()));
  const Lock lock(mutex_);
  ASSIGN_OR_RETURN(const std::shared_ptr<Entry> entry, FindWritable(id));
  entry->stream.AddSwitch(filter_switch);
  NoteUnsent(*entry);
  return absl::OkStatus();
}

void Batch::Impl::End(Id id) {
  const Lock lock(mutex_);
  if (const auto entry = FindWritable(id); entry.ok()) EndInput(**entry);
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
  for (auto& [id, entry] : streams_) EndInput(*entry);
  wants_flush_ = true;
  changed_.notify_all();
  const Id end = next_id_;
  progressed_.wait(lock, [&] { return streams_.empty() || streams_.begin()->first >= end; });
  return std::exchange(first_error_, absl::OkStatus());
}

auto Batch::Impl::FindWritable(Id id) -> absl::StatusOr<std::shared_ptr<Entry>> {
  const auto found = streams_.find(id);
  if (found == streams_.end()) return NotOpen();
  const Entry& entry = *found->second;
  if (entry.has_ended || !entry.failure.ok() || entry.stream.has_input_ended()) return NotOpen();
  return found->second;
}

void Batch::Impl::AwaitRoom(Lock& lock, const Entry& entry) {
  progressed_.wait(lock, [&] {
    const bool is_full = entry.is_refused && entry.stream.unsent_bytes() >= kMaxUnsentBytes;
    return entry.has_ended || (unsent_bytes_ < kMaxUnsentBytes && !is_full);
  });
}

void Batch::Impl::Recount(Entry& entry) {
  const bool counts = !entry.has_ended && (!entry.is_refused || entry.stream.has_input_ended());
  const int64_t bytes = counts ? entry.stream.unsent_bytes() : 0;
  unsent_bytes_ += bytes - std::exchange(entry.counted_bytes, bytes);
}

void Batch::Impl::NoteUnsent(Entry& entry) {
  due_.insert(entry.id);
  Recount(entry);
  if (unsent_bytes_ < kFullMessageBytes) return;
  wants_flush_ = true;
  changed_.notify_all();
}

void Batch::Impl::EndInput(Entry& entry) {
  entry.stream.EndInput();
  NoteUnsent(entry);
}

void Batch::Impl::Abort(Entry& entry, const absl::Status& status) {
  entry.failure.Update(status);
  due_.insert(entry.id);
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
  return impl_->Switch(id, MakeSwitch(filter, fade_frames));
}

void Batch::End(Id id) { impl_->End(id); }
void Batch::Cancel(Id id) { impl_->Cancel(id); }
void Batch::Flush() { impl_->Flush(); }
absl::Status Batch::Finish() { return impl_->Finish(); }

}  // namespace faltung
