// The inside of a Batch. Not installed.
//
// The callers' threads only collect. The sender thread writes, and starts a call whenever it has
// a stream to open and no call for it. Each call has a thread that reads it. A stream that fails,
// alone or with its call, comes back later under a new id on the wire.
//
// There is usually one call. But once its server stops taking new streams, as in a drain, those get
// another call, and the running ones stay where they are.

#ifndef FALTUNG_CLIENT_LIB_BATCH_IMPL_H_
#define FALTUNG_CLIENT_LIB_BATCH_IMPL_H_

#include <condition_variable>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <thread>
#include <utility>

#include "client/lib/batch_stream.h"
#include "client/lib/connection.h"
#include "faltung/batch.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {

class Batch::Impl {
 public:
  explicit Impl(std::shared_ptr<const Connection> connection)
      : connection_(std::move(connection)), sender_([this] { RunSender(); }) {}

  ~Impl();
  Id Open(const v1::StreamConfig& config, BatchHandlers handlers);
  absl::Status Write(Id id, std::optional<v1::SampleFormat> format,
                     std::span<const std::byte> bytes);
  absl::Status Switch(Id id, const v1::FilterSwitch& filter_switch);
  void End(Id id);
  void Cancel(Id id);
  void Flush();
  absl::Status Finish();

 private:
  // A message is sent unasked once it would be this large, and Write waits while several are due.
  static constexpr int64_t kFullMessageBytes = 512 << 10;
  static constexpr int64_t kMaxUnsentBytes = 4 << 20;

  using Clock = BatchStream::Clock;
  using Lock = std::unique_lock<std::mutex>;

  struct Call;

  struct Entry {
    explicit Entry(BatchStream new_stream) : stream(std::move(new_stream)) {}

    BatchStream stream;
    Id id = 0;
    Call* call = nullptr;  // During an attempt.
    uint64_t wire_id = 0;
    Clock::time_point next_attempt;
    int64_t counted_bytes = 0;  // Its share of unsent_bytes_.
    absl::Status failure;       // If it is not OK, the sender is to end the stream with it.
    bool is_refused = false;
    bool is_cancelled = false;
    bool has_ended = false;
    bool has_had_last_handler = false;  // handler_mutex_ guards this one.
  };

  struct Call {
    std::shared_ptr<const Connection> connection;
    grpc::ClientContext context;
    std::unique_ptr<grpc::ClientReaderWriter<v1::ConvolveManyRequest, v1::ConvolveManyResponse>>
        messages;
    v1::ConvolveManyRequest unsent;
    std::map<uint64_t, std::shared_ptr<Entry>> attempts;  // By their wire id.
    int64_t wire_ids_in_use = 0;  // The server has not said that they have ended.
    bool takes_new_streams = true;
    bool is_half_closed = false;
    bool has_ended = false;
    std::jthread reader;

    bool can_close() const { return !takes_new_streams && !is_half_closed && wire_ids_in_use == 0; }
  };

  // All of these but RunSender and RunReader need mutex_. Those that are given the lock may
  // release it for a while.

  absl::StatusOr<std::shared_ptr<Entry>> FindWritable(Id id);
  void AwaitRoom(Lock& lock, const Entry& entry);
  // Updates unsent_bytes_. A live stream that waits for room on the server must not keep the others
  // from being written.
  void Recount(Entry& entry);
  void NoteUnsent(Entry& entry);
  void EndInput(Entry& entry);
  void Abort(Entry& entry, const absl::Status& status);

  // These are in batch_threads.cc.
  void RunSender();
  void SendMessages(Lock& lock);
  absl::Status StartAttempt(const std::shared_ptr<Entry>& entry);
  static void EndAttempt(Entry& entry);
  // Gives how many bytes it has added to the next message of the stream's call.
  int64_t AddRequests(Entry& entry, int64_t room);
  void Send(Lock& lock, Call& call);
  void EndCall(Lock& lock, std::list<Call>::iterator call);
  // Gives when the stream is to try again, or else ends it.
  std::optional<Clock::time_point> FailAttempt(Lock& lock, const std::shared_ptr<Entry>& entry,
                                               const absl::Status& status, bool is_final);
  void Pause(Entry& entry, Clock::time_point until);
  void RunReader(Call& call);
  void Deliver(Lock& lock, const std::shared_ptr<Entry>& entry, const v1::StreamResponse& response);
  void EndStream(Lock& lock, const std::shared_ptr<Entry>& entry,
                 const absl::StatusOr<v1::StreamSummary>& result);

  template <typename Run>
  void RunHandler(Lock& lock, const Run& run) {
    if (is_closing_) return;
    Unlocked(lock, [&] {
      const Lock handler_lock(handler_mutex_);
      run();
    });
  }

  template <typename Run>
  static void Unlocked(Lock& lock, const Run& run) {
    lock.unlock();
    run();
    lock.lock();
  }

  const std::shared_ptr<const Connection> connection_;
  std::mutex handler_mutex_;  // Never held together with mutex_.

  std::mutex mutex_;
  std::condition_variable changed_;     // For the sender.
  std::condition_variable progressed_;  // For callers.
  std::map<Id, std::shared_ptr<Entry>> streams_;
  std::set<Id> due_;  // They may have something to send.
  std::set<std::pair<Clock::time_point, Id>> paused_;
  Id next_id_ = 1;
  Id last_sent_id_ = 0;
  uint64_t next_wire_id_ = 1;
  int64_t unsent_bytes_ = 0;
  bool wants_flush_ = false;
  bool is_closing_ = false;
  bool has_had_call_ = false;
  absl::Status first_error_;
  std::list<Call> calls_;  // Only the sender adds and removes them.
  std::jthread sender_;
};

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_BATCH_IMPL_H_
