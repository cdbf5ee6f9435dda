// The responses of a ConvolveMany call on their way out. Whatever is ready when the event loop
// comes round to it goes into one message. It belongs to the call's loop.

#ifndef FALTUNG_SERVER_SERVICES_OUTBOX_H_
#define FALTUNG_SERVER_SERVICES_OUTBOX_H_

#include <grpcpp/support/slice.h>

#include <cstdint>
#include <deque>
#include <functional>

#include "server/base/task.h"
#include "server/rpc/call.h"
#include "server/rpc/client_pace.h"
#include "server/rpc/strand.h"

namespace faltung::services {

class Outbox {
 public:
  // `on_change` is called when it starts on a message, and when that has gone.
  Outbox(rpc::Call& call, std::function<void()> on_change)
      : call_(call), on_change_(std::move(on_change)), strand_(call.strand().Sibling()) {}

  rpc::ClientPace& pace() { return pace_; }
  const rpc::ClientPace& pace() const { return pace_; }
  // Of all responses that have not gone yet.
  int64_t bytes() const { return bytes_; }
  // Of those among them that are too small to have been charged for one by one.
  int64_t uncharged_bytes() const { return uncharged_bytes_; }
  // Whether it has enough for a message, and nothing but its turn keeps it from sending that.
  bool can_send_plenty() const {
    return waiting_bytes_ == bytes_ && 2 * waiting_bytes_ >= pace_.max_response_bytes();
  }
  // Whether Send would wait.
  bool is_full() const { return waiting_bytes_ >= pace_.max_response_bytes(); }
  bool is_closed() const { return is_closed_; }

  // Takes a ConvolveManyResponse with one response. If the client is behind, or with `must_wait`,
  // this waits on `strand` until the response has gone.
  Task<> Send(grpc::Slice response, rpc::Strand& strand, bool must_wait = false);

  // Sends until Close.
  Task<> Run();
  // No more will be sent.
  void Close();

 private:
  struct Entry {
    grpc::Slice response;
    rpc::Strand* waiter;
  };

  Task<> SendMessage();

  rpc::Call& call_;
  const std::function<void()> on_change_;
  rpc::Strand strand_;
  rpc::ClientPace pace_;
  std::deque<Entry> entries_;
  int64_t bytes_ = 0;
  int64_t waiting_bytes_ = 0;  // Not yet in a message.
  int64_t uncharged_bytes_ = 0;
  int64_t taken_count_ = 0;
  int64_t gone_count_ = 0;
  absl::Status failure_;
  bool is_closed_ = false;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_OUTBOX_H_
