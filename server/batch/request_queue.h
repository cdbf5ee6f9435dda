// The requests that wait for one id of a ConvolveMany call. Streams that use the same id follow one
// another in its queue. Both classes belong to the call's event loop.

#pragma once

#include <absl/status/status.h>

#include <chrono>
#include <cstdint>
#include <list>
#include <optional>

#include "server/base/strand.h"
#include "server/base/task.h"
#include "server/wire/request.h"

namespace faltung::batch {

// The memory of all that waits in one call. While the backlog is full, the call is not read.
class Backlog {
 public:
  // `reader` is woken when memory has been freed, and the backlog is not full.
  explicit Backlog(Strand& reader) : reader_(reader) {}

  int64_t bytes() const { return bytes_; }
  // The part of bytes() that no message's reservation covers.
  int64_t uncharged_bytes() const { return uncharged_bytes_; }
  bool is_full() const { return bytes_ > kMaxBytes; }

  // Both numbers are negative for memory that is freed.
  void Add(int64_t bytes, int64_t charged_bytes = 0) {
    bytes_ += bytes;
    uncharged_bytes_ += bytes - charged_bytes;
    if (bytes < 0 && !is_full()) reader_.Wake();
  }

 private:
  static constexpr int64_t kMaxBytes = 8 << 20;

  Strand& reader_;
  int64_t bytes_ = 0;
  int64_t uncharged_bytes_ = 0;
};

class RequestQueue {
 public:
  // `strand` is that of the coroutine that takes the requests.
  RequestQueue(Strand& strand, Backlog& backlog) : strand_(strand), backlog_(backlog) {}

  // If the stream is waiting for this request, the stream works on it before Push returns.
  // `can_answer` says whether a response could be sent without waiting.
  void Push(wire::Request request, bool can_answer);
  // No more requests will come. Unless `status` is OK, the stream ends with it.
  void Close(const absl::Status& status);
  // Ends the stream with `status` if it has been waiting for a request since before `time`.
  void TimeOut(Clock::time_point time, const absl::Status& status);

  // Drops the requests before the next config, which starts a stream. False if there is no config.
  bool StartStream();
  // Waits for the stream's next request. After Close, an empty queue gives the end of the input.
  Task<wire::Request> Next();
  // For a stream that ends without having taken its config.
  void DropConfig() { Pop(); }
  // Returns the config to the queue, for a stream that is to open again.
  void PutBack(wire::Request config) { entries_.push_front({std::move(config)}); }

  // Whether the end of a stream's input is in the queue.
  bool has_end() const { return end_count_ > 0; }
  // The size of the next request if that is a chunk, and otherwise 0. The queue must not be empty.
  int64_t next_chunk_bytes() const;
  // Fails if the call has failed, or if the stream's cancel is in the queue.
  absl::Status CheckWanted() const;

  // A stream that is kept open is exempt from TimeOut.
  void set_kept_open(bool is_kept_open) { is_kept_open_ = is_kept_open; }
  bool is_kept_open() const { return is_kept_open_; }

 private:
  struct Entry {
    wire::Request request;
    int64_t bytes = 0;  // These two have been added to the backlog.
    int64_t charged_bytes = 0;
    bool is_cancelled = false;  // For a config whose cancel is in the queue too.
  };

  wire::Request Pop();

  Strand& strand_;
  Backlog& backlog_;
  std::list<Entry> entries_;
  Entry* last_config_ = nullptr;  // The last config among the entries, if there is one.
  int64_t end_count_ = 0;         // How many of the entries are a stream's end.
  int64_t requests_in_a_row_ = 0;
  bool is_closed_ = false;
  absl::Status call_failure_;
  std::optional<Clock::time_point> waits_since_;  // Set while Next waits.

  // These three are about the current stream.
  absl::Status timeout_;
  bool is_cancelled_ = false;
  bool is_kept_open_ = false;
};

}  // namespace faltung::batch
