// One id of a ConvolveMany call: the requests that wait for it, and the StreamPort of its stream.
// Streams that use the same id follow one another. It belongs to the call's event loop.

#ifndef FALTUNG_SERVER_SERVICES_LANE_H_
#define FALTUNG_SERVER_SERVICES_LANE_H_

#include <chrono>
#include <cstdint>
#include <list>
#include <optional>
#include <vector>

#include "server/services/batch_wire.h"
#include "server/services/outbox.h"
#include "server/services/stream_port.h"

namespace faltung::services {

class Lane final : public StreamPort {
 public:
  using Clock = std::chrono::steady_clock;

  // What it needs of its call.
  class Owner {
   public:
    // The memory of waiting requests has changed by so much, of which a part is in messages that
    // have been charged for.
    virtual void AddBacklog(int64_t bytes, int64_t charged_bytes) = 0;
    // So many more streams are exempt from the idle limit.
    virtual void CountKeptOpen(int change) = 0;
    // Ends the whole call.
    virtual void Fail(const absl::Status& status) = 0;

   protected:
    ~Owner() = default;
  };

  Lane(uint64_t id, rpc::Call& call, Outbox& outbox, Owner& owner)
      : StreamPort(call, strand_, notes_),
        id_(id),
        outbox_(outbox),
        owner_(owner),
        strand_(call.strand().Sibling()) {}

  uint64_t id() const { return id_; }

  // If the stream is waiting for this request, it goes to work on it within this call.
  void Push(BatchedRequest request);
  // No more requests will come. Unless `status` is OK, the stream ends with it.
  void Close(const absl::Status& status);
  // Ends the stream with this status if it has waited for a request since before `time`.
  void TimeOut(Clock::time_point time, const absl::Status& status);

  // Drops the requests before the next config, and starts afresh. False if there is no config.
  bool StartStream();
  bool has_whole_input() const override { return waiting_ends_ > 0; }
  // For a stream that has failed to open. It cannot if it has taken more than its config.
  bool can_start_over() const { return requests_read_ == 0 || config_.has_value(); }
  void StartOver();
  // Sends the summary or the error, and waits until that has gone.
  Task<> Finish(const absl::StatusOr<session::StreamSummary>& result);

  Task<std::optional<Reservation>> ReadConfigPart() override;
  int64_t config_part_bytes() const override { return current_->size(); }
  int64_t first_chunk_bytes() const override;
  absl::Status ParseConfigPart(v1::ConvolveRequest& request) override;
  void KeepOpen() override;
  void Begin(double bytes_per_second) override;
  Task<Request> Read() override;
  Task<> Send(const session::StreamInfo& info) override;
  Task<> Send(SamplesResponse& samples) override;
  int64_t max_response_bytes() const override { return outbox_.pace().max_response_bytes(); }
  absl::Status CheckWanted() override;

 private:
  struct Waiting {
    BatchedRequest request;
    int64_t bytes = 0;
    int64_t charged_bytes = 0;
    bool is_cancelled = false;  // For a config whose cancel has come too.
  };

  // Waits for the next request, and makes it current_. False at the end of the input.
  Task<bool> Next();
  BatchedRequest Pop();
  Task<> SendResponse(v1::StreamResponse response, bool must_wait);

  const uint64_t id_;
  Outbox& outbox_;
  Owner& owner_;
  rpc::Strand strand_;

  std::list<Waiting> waiting_;
  Waiting* last_config_ = nullptr;  // Among those.
  int64_t waiting_ends_ = 0;
  bool is_closed_ = false;
  absl::Status call_failure_;
  std::optional<Clock::time_point> waits_since_;
  int requests_in_a_row_ = 0;

  // Of the stream.
  CallNotes notes_;
  bool keeps_open_ = false;
  double bytes_per_second_ = 0;
  int64_t requests_read_ = 0;
  std::optional<BatchedRequest> config_;  // Until the stream is open, or reads on.
  absl::Status interruption_;
  bool is_cancelled_ = false;  // Its cancel is among the waiting requests.
  std::optional<BatchedRequest> current_;
  absl::Status parse_failure_;
  std::vector<std::span<const std::byte>> pieces_;
  v1::ConvolveRequest parsed_;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_LANE_H_
