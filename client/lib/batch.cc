#include "faltung/batch.h"

#include <algorithm>
#include <condition_variable>
#include <map>
#include <mutex>
#include <set>
#include <thread>
#include <utility>
#include <vector>

#include "client/lib/batch_stream.h"
#include "client/lib/connection.h"
#include "client/lib/status.h"
#include "client/lib/stream_rules.h"
#include "faltung/client.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {
namespace {

// A message is sent unasked once it would be this large, and Write waits while a few are due.
constexpr int64_t kFullMessageBytes = 1 << 20;
constexpr int64_t kMaxUnsentBytes = 4 * kFullMessageBytes;

absl::Status NotOpen() {
  return absl::FailedPreconditionError("the stream or its input has ended");
}

}  // namespace

// The callers' threads only collect. The sender thread writes, and starts a call whenever it has
// something to send and no call. Each call has a thread that reads it. A stream that fails, alone
// or with its call, comes back later under a new id on the wire.
class Batch::Impl {
 public:
  explicit Impl(std::shared_ptr<const Connection> connection)
      : connection_(std::move(connection)), sender_([this] { RunSender(); }) {}

  ~Impl() {
    const Lock lock(mutex_);
    is_closing_ = true;
    // With no stream left, the server ends the call as soon as the sender has half-closed it.
    if (call_ != nullptr && (!streams_.empty() || call_->wire_ids_in_use > 0)) {
      call_->context.TryCancel();
    }
    changed_.notify_all();
  }

  Id Open(const v1::StreamConfig& config, BatchHandlers handlers) {
    auto entry = std::make_shared<Entry>(
        BatchStream(config, std::move(handlers), connection_->options().resume_seconds));
    entry->failure = CheckCounts(config.inline_filter());
    Lock lock(mutex_);
    AwaitRoom(lock);
    entry->id = next_id_++;
    streams_.emplace(entry->id, entry);
    NoteUnsent(*entry, entry->stream.unsent_bytes());
    return entry->id;
  }

  absl::Status Write(Id id, std::optional<v1::SampleFormat> format,
                     std::span<const std::byte> bytes) {
    Lock lock(mutex_);
    do {
      AwaitRoom(lock);
      ASSIGN_OR_RETURN(Entry* const entry, FindWritable(id));
      if (format) {
        RETURN_IF_ERROR(CheckFormat(*format, entry->stream.input_format()));
      }
      const auto chunk = bytes.first(std::min(bytes.size(), kMaxChunkBytes));
      bytes = bytes.subspan(chunk.size());
      entry->stream.AddInput(chunk);
      NoteUnsent(*entry, std::ssize(chunk));
    } while (!bytes.empty());
    return absl::OkStatus();
  }

  absl::Status Switch(Id id, const v1::FilterSwitch& filter_switch) {
    const Lock lock(mutex_);
    ASSIGN_OR_RETURN(Entry* const entry, FindWritable(id));
    entry->stream.AddSwitch(filter_switch);
    NoteUnsent(*entry, 0);
    return absl::OkStatus();
  }

  void End(Id id) {
    const Lock lock(mutex_);
    if (const absl::StatusOr<Entry*> entry = FindWritable(id); entry.ok()) EndInput(**entry);
  }

  void Cancel(Id id) {
    const Lock lock(mutex_);
    const auto found = streams_.find(id);
    if (found == streams_.end()) return;
    found->second->is_cancelled = true;
    Abort(*found->second, Cancelled());
  }

  void Flush() {
    const Lock lock(mutex_);
    wants_flush_ = true;
    changed_.notify_all();
  }

  absl::Status Finish() {
    Lock lock(mutex_);
    for (auto& [id, entry] : streams_) EndInput(*entry);
    wants_flush_ = true;
    changed_.notify_all();
    const Id end = next_id_;
    progressed_.wait(lock, [&] { return streams_.empty() || streams_.begin()->first >= end; });
    return std::exchange(first_error_, absl::OkStatus());
  }

 private:
  using Clock = BatchStream::Clock;
  using Lock = std::unique_lock<std::mutex>;

  struct Entry {
    explicit Entry(BatchStream new_stream) : stream(std::move(new_stream)) {}

    BatchStream stream;
    Id id = 0;
    std::optional<uint64_t> wire_id;  // During an attempt.
    Clock::time_point next_attempt;
    absl::Status failure;  // If it is not OK, the sender is to end the stream with it.
    bool is_cancelled = false;
    bool has_ended = false;
    bool has_had_last_handler = false;  // handler_mutex_ guards this one.
  };

  struct Call {
    std::shared_ptr<const Connection> connection;
    grpc::ClientContext context;
    std::unique_ptr<grpc::ClientReaderWriter<v1::ConvolveManyRequest, v1::ConvolveManyResponse>>
        messages;
    int64_t wire_ids_in_use = 0;  // The server has not said that they have ended.
    bool has_ended = false;
    std::jthread reader;
  };

  absl::StatusOr<Entry*> FindWritable(Id id) {
    const auto found = streams_.find(id);
    if (found == streams_.end()) return NotOpen();
    Entry& entry = *found->second;
    if (entry.has_ended || !entry.failure.ok() || entry.stream.has_input_ended()) return NotOpen();
    return &entry;
  }

  void AwaitRoom(Lock& lock) {
    progressed_.wait(lock, [this] { return unsent_bytes_ < kMaxUnsentBytes; });
  }

  void NoteUnsent(const Entry& entry, int64_t bytes) {
    due_.insert(entry.id);
    unsent_bytes_ += bytes;
    if (unsent_bytes_ < kFullMessageBytes) return;
    wants_flush_ = true;
    changed_.notify_all();
  }

  void EndInput(Entry& entry) {
    entry.stream.EndInput();
    NoteUnsent(entry, 0);
  }

  void Abort(Entry& entry, const absl::Status& status) {
    entry.failure.Update(status);
    due_.insert(entry.id);
    wants_flush_ = true;
    changed_.notify_all();
  }

  void RunSender() {
    Lock lock(mutex_);
    while (!is_closing_) {
      if (call_ != nullptr && call_->has_ended) {
        EndCall(lock);
      } else if (!paused_.empty() && paused_.begin()->first <= Clock::now()) {
        due_.insert(paused_.extract(paused_.begin()).value().second);
        wants_flush_ = true;
      } else if (wants_flush_) {
        SendMessage(lock);
      } else if (paused_.empty()) {
        changed_.wait(lock);
      } else {
        changed_.wait_until(lock, Clock::time_point(paused_.begin()->first));
      }
    }
    if (call_ == nullptr) return;
    lock.unlock();
    call_->messages->WritesDone();
    call_->reader.join();
    call_->messages->Finish();
  }

  void SendMessage(Lock& lock) {
    v1::ConvolveManyRequest message;
    std::vector<std::shared_ptr<Entry>> failed;
    // A stream with a backlog goes to the end of the line.
    for (int64_t size = 0; !due_.empty() && size < kFullMessageBytes;) {
      const auto next = due_.upper_bound(last_sent_id_);
      last_sent_id_ = due_.extract(next != due_.end() ? next : due_.begin()).value();
      const auto found = streams_.find(last_sent_id_);
      if (found == streams_.end()) continue;
      if (found->second->failure.ok()) {
        size += AddRequests(found->second, kFullMessageBytes - size, message);
      } else {
        failed.push_back(found->second);
      }
    }
    for (const auto& entry : failed) {
      if (!entry->wire_id) continue;
      v1::StreamRequest& request = *message.add_requests();
      request.set_stream_id(*entry->wire_id);
      request.mutable_cancel();
      attempts_.erase(*std::exchange(entry->wire_id, std::nullopt));
    }
    wants_flush_ = !due_.empty();
    progressed_.notify_all();
    if (message.requests_size() > 0) Send(lock, message);
    for (const auto& entry : failed) EndStream(lock, entry, absl::Status(entry->failure));
  }

  // Gives how many bytes it has added.
  int64_t AddRequests(const std::shared_ptr<Entry>& entry, int64_t room,
                      v1::ConvolveManyRequest& message) {
    if (entry->has_ended) return 0;
    if (!entry->wire_id) {
      if (entry->next_attempt > Clock::now()) return 0;
      entry->wire_id = next_wire_id_++;
      attempts_.emplace(*entry->wire_id, entry);
      ++new_attempts_;
      entry->stream.StartAttempt();
    }
    const int64_t unsent_before = entry->stream.unsent_bytes();
    int64_t size = 0;
    for (v1::StreamRequest request; size < room && entry->stream.Next(request); request.Clear()) {
      request.set_stream_id(*entry->wire_id);
      size += static_cast<int64_t>(request.ByteSizeLong());
      message.add_requests()->Swap(&request);
    }
    if (size >= room) due_.insert(entry->id);
    unsent_bytes_ -= unsent_before - entry->stream.unsent_bytes();
    return size;
  }

  void Send(Lock& lock, const v1::ConvolveManyRequest& message) {
    if (call_ == nullptr) {
      if (const absl::Status status = StartCall(); !status.ok()) return FailAll(lock, status);
    }
    call_->wire_ids_in_use += std::exchange(new_attempts_, 0);
    Call& call = *call_;
    lock.unlock();
    if (call.messages == nullptr) {
      call.messages =
          v1::ConvolutionService::Stub(call.connection->channel()).ConvolveMany(&call.context);
      call.reader = std::jthread([this, &call] { RunReader(call); });
    }
    const bool is_written = call.messages->Write(message);
    lock.lock();
    if (!is_written) changed_.wait(lock, [&] { return call.has_ended; });
  }

  absl::Status StartCall() {
    auto call = std::make_unique<Call>();
    // Later calls get a new connection, because a balancer may have tied the old one to a server
    // that is leaving.
    call->connection = std::exchange(has_had_call_, true)
                           ? std::make_shared<Connection>(connection_->options())
                           : connection_;
    RETURN_IF_ERROR(call->connection->Authorize(call->context));
    call_ = std::move(call);
    return absl::OkStatus();
  }

  void EndCall(Lock& lock) {
    const std::unique_ptr<Call> call = std::move(call_);
    lock.unlock();
    call->reader.join();
    const absl::Status status = FromGrpc(call->messages->Finish());
    lock.lock();
    FailAll(lock, status.ok() ? OutOfOrder() : status);
  }

  void FailAll(Lock& lock, const absl::Status& status) {
    new_attempts_ = 0;
    // They come back together, in one new call.
    std::optional<Clock::time_point> common_time;
    while (!attempts_.empty()) {
      const std::shared_ptr<Entry> entry = attempts_.begin()->second;
      const auto time = FailAttempt(lock, entry, status, /*is_final=*/false);
      if (!common_time) common_time = time;
      if (time) Pause(*entry, *common_time);
    }
  }

  // Gives when the stream is to try again, or else ends it.
  std::optional<Clock::time_point> FailAttempt(Lock& lock, const std::shared_ptr<Entry>& entry,
                                               const absl::Status& status, bool is_final) {
    attempts_.erase(*std::exchange(entry->wire_id, std::nullopt));
    const absl::StatusOr<Clock::time_point> time =
        entry->failure.ok() ? entry->stream.Fail(status, is_final) : entry->failure;
    if (time.ok()) return *time;
    EndStream(lock, entry, time.status());
    return std::nullopt;
  }

  void Pause(Entry& entry, Clock::time_point until) {
    entry.next_attempt = until;
    paused_.emplace(until, entry.id);
    changed_.notify_all();
  }

  void RunReader(Call& call) {
    for (v1::ConvolveManyResponse message; call.messages->Read(&message);) {
      Lock lock(mutex_);
      for (const v1::StreamResponse& response : message.responses()) {
        if (response.has_summary() || response.has_error()) --call.wire_ids_in_use;
        const auto attempt = attempts_.find(response.stream_id());
        if (attempt == attempts_.end()) continue;
        const std::shared_ptr<Entry> entry = attempt->second;
        Deliver(lock, entry, response);
      }
    }
    const Lock lock(mutex_);
    call.has_ended = true;
    changed_.notify_all();
  }

  void Deliver(Lock& lock, const std::shared_ptr<Entry>& entry,
               const v1::StreamResponse& response) {
    if (response.has_error()) {
      const v1::StreamError& error = response.error();
      const absl::Status status(static_cast<absl::StatusCode>(error.code()), error.message());
      // Unlike the status of a call, this is surely the server's own answer.
      const bool is_final = error.retry_delay_ms() == 0 && !absl::IsUnavailable(status);
      const auto time = FailAttempt(lock, entry, status.ok() ? OutOfOrder() : status, is_final);
      if (time) Pause(*entry, *time);
      return;
    }
    if (!entry->failure.ok()) return;
    const BatchStream::News news = entry->stream.Take(response);
    if (news.ended && !news.ended->ok()) return Abort(*entry, news.ended->status());
    if (news.ended) {
      attempts_.erase(*std::exchange(entry->wire_id, std::nullopt));
      return EndStream(lock, entry, *news.ended);
    }
    const BatchHandlers& handlers = entry->stream.handlers();
    absl::Status status;
    RunHandler(lock, [&] {
      if (entry->has_had_last_handler) return;
      if (news.opened) status = Invoke(handlers.on_open, *news.opened);
      if (news.resumed) status = Invoke(handlers.on_resume, *news.resumed);
      if (news.samples) status = Invoke(handlers.on_samples, *news.samples);
      if (news.switched) status = Invoke(handlers.on_switch, *news.switched);
    });
    if (!status.ok()) Abort(*entry, status);
  }

  void EndStream(Lock& lock, const std::shared_ptr<Entry>& entry,
                 const absl::StatusOr<v1::StreamSummary>& result) {
    if (std::exchange(entry->has_ended, true)) return;
    unsent_bytes_ -= entry->stream.unsent_bytes();
    absl::Status status = entry->is_cancelled ? absl::OkStatus() : result.status();
    RunHandler(lock, [&] {
      entry->has_had_last_handler = true;
      status.Update(Invoke(entry->stream.handlers().on_end, result));
    });
    first_error_.Update(status);
    streams_.erase(entry->id);
    progressed_.notify_all();
  }

  template <typename Run>
  void RunHandler(Lock& lock, const Run& run) {
    if (is_closing_) return;
    lock.unlock();
    {
      const Lock handler_lock(handler_mutex_);
      run();
    }
    lock.lock();
  }

  const std::shared_ptr<const Connection> connection_;
  std::mutex handler_mutex_;  // Never held together with mutex_.

  std::mutex mutex_;
  std::condition_variable changed_;     // For the sender.
  std::condition_variable progressed_;  // For callers.
  std::map<Id, std::shared_ptr<Entry>> streams_;
  std::map<uint64_t, std::shared_ptr<Entry>> attempts_;  // Those of the call, by their wire id.
  std::set<Id> due_;                                     // They may have something to send.
  std::set<std::pair<Clock::time_point, Id>> paused_;
  Id next_id_ = 1;
  Id last_sent_id_ = 0;
  uint64_t next_wire_id_ = 1;
  int64_t new_attempts_ = 0;
  int64_t unsent_bytes_ = 0;
  bool wants_flush_ = false;
  bool is_closing_ = false;
  bool has_had_call_ = false;
  absl::Status first_error_;
  std::unique_ptr<Call> call_;  // Only the sender changes it.
  std::jthread sender_;
};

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
