// The inside of a Batch. Not installed.
//
// It moves the messages of one StreamDriver for each stream over ConvolveMany. The callers' threads
// only collect. The sender thread writes, and starts a call whenever it has a stream to open and no
// call for it. Each call has a thread that reads it. An attempt is one stream's time in one call. A
// stream that fails, alone or with its call, makes its next attempt under a new id on the wire.
//
// There is usually one call. But once its server stops taking new streams, as in a drain, those get
// another call, and the running ones stay where they are. A stream that is refused for overload
// likewise gets a call to each other endpoint that it tries.

#pragma once

#include <condition_variable>
#include <deque>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "client/lib/connection.h"
#include "client/lib/stream_driver.h"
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
  absl::Status Switch(Id id, const std::string& filter, std::optional<int64_t> fade_frames);
  void End(Id id);
  void Cancel(Id id);
  void Flush();
  absl::Status Finish();

 private:
  // This much unsent input is sent without a Flush.
  static constexpr int64_t kFullMessageBytes = 512 << 10;
  // Open and Write wait while this much input is unsent.
  static constexpr int64_t kMaxUnsentBytes = 4 << 20;

  using Clock = ResumePolicy::Clock;
  using Lock = std::unique_lock<std::mutex>;

  struct Call;

  struct BatchStream {
    BatchStream(const v1::StreamConfig& config, BatchHandlers its_handlers, double resume_seconds)
        : driver(config, resume_seconds),
          handlers(std::move(its_handlers)),
          unsent_bytes(config.inline_filter().taps_size() * int64_t{sizeof(double)}) {}

    StreamDriver driver;
    const BatchHandlers handlers;
    Id id = 0;
    int64_t unsent_bytes;       // Written since an attempt last had all that there was to send.
    int64_t counted_bytes = 0;  // This stream's share of the batch's unsent_bytes_.
    Retry next_attempt;
    absl::Status abort;       // If this is an error, the sender is to end the stream with it.
    bool is_refused = false;  // Whether the server's last response was an error.
    bool is_cancelled = false;
    bool has_ended = false;
    bool has_had_on_end = false;  // Guarded by handler_mutex_.

    // These describe the current attempt. Between attempts, `call` is null.
    Call* call = nullptr;
    uint64_t wire_id = 0;
    std::deque<v1::ConvolveRequest> opening;  // What is left of StreamDriver::StartCall's requests.
  };

  struct Call {
    Call(Connection its_connection, std::string its_endpoint)
        : connection(std::move(its_connection)), endpoint(std::move(its_endpoint)) {}

    // Whether the call has no streams, and is not the one for the batch's next new stream.
    bool can_close() const {
      return (!takes_new_streams || !endpoint.empty()) && !is_half_closed && wire_ids_in_use == 0;
    }

    const Connection connection;
    const std::string endpoint;  // As in Retry.
    grpc::ClientContext context;
    std::unique_ptr<grpc::ClientReaderWriter<v1::ConvolveManyRequest, v1::ConvolveManyResponse>>
        messages;
    v1::ConvolveManyRequest next_message;
    std::map<uint64_t, std::shared_ptr<BatchStream>> attempts;  // By their wire id.
    int64_t wire_ids_in_use = 0;  // The attempts that have had neither a summary nor an error.
    // The reader looks these up at the call's first refusal.
    std::optional<std::vector<std::string>> other_endpoints;
    bool takes_new_streams = true;
    bool is_half_closed = false;
    bool has_ended = false;
    std::jthread reader;
  };

  // All of these but RunSender and RunReader need mutex_. Those that are given the lock may
  // release it for a while.

  absl::StatusOr<std::shared_ptr<BatchStream>> FindWritable(Id id);
  // Waits until more input for this stream would not exceed kMaxUnsentBytes.
  void AwaitRoom(Lock& lock, const BatchStream& stream);
  // Updates the stream's share of unsent_bytes_. A refused stream whose input goes on has no share,
  // so that it cannot keep the others from being written.
  void Recount(BatchStream& stream);
  // Tells the sender that the stream has something new to send.
  void NoteUnsent(BatchStream& stream);
  void EndInput(BatchStream& stream);
  // Has the sender end the stream with this error.
  void Abort(BatchStream& stream, const absl::Status& status);

  // These are in batch_threads.cc.
  void RunSender();
  void SendMessages(Lock& lock);
  absl::Status StartAttempt(const std::shared_ptr<BatchStream>& stream);
  static void EndAttempt(BatchStream& stream);
  // Adds about `room` bytes at most to the next message of the stream's call. Returns how many.
  int64_t AddRequests(BatchStream& stream, int64_t room);
  void Send(Lock& lock, Call& call);
  void EndCall(Lock& lock, std::list<Call>::iterator call);
  // Schedules the stream's next attempt, or else ends the stream.
  void FailAttempt(Lock& lock, const std::shared_ptr<BatchStream>& stream, const Failure& failure);
  void RunReader(Call& call);
  void Deliver(Lock& lock, const std::shared_ptr<BatchStream>& stream,
               const v1::StreamResponse& response);
  void EndStream(Lock& lock, const std::shared_ptr<BatchStream>& stream,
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
  std::condition_variable changed_;     // Wakes the sender.
  std::condition_variable progressed_;  // Wakes the callers.
  std::map<Id, std::shared_ptr<BatchStream>> streams_;
  std::set<Id> due_;  // The streams that may have something to send.
  std::set<std::pair<Clock::time_point, Id>> paused_;  // The streams that wait to try again.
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
