// The responses of a ConvolveMany call on their way out. All that have gathered by the time the
// sender runs go into one message. It belongs to the call's event loop.

#pragma once

#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/slice.h>

#include <cstdint>
#include <deque>

#include "server/base/strand.h"
#include "server/base/task.h"
#include "server/rpc/client_pace.h"

namespace faltung::batch {

class Outbox {
 public:
  // `sender` is woken when there is a response to send.
  Outbox(Strand& sender, const rpc::ClientPace& pace) : sender_(sender), pace_(pace) {}

  // The size of all responses that have not gone yet.
  int64_t bytes() const { return queued_bytes_ + in_flight_.bytes; }
  // The memory of those among them that are too small to have a reservation of their own.
  int64_t uncharged_bytes() const { return uncharged_bytes_; }
  // Whether no message is in flight, and at least half a message is queued.
  bool can_send_plenty() const { return in_flight_.count == 0 && 2 * queued_bytes_ >= limit(); }
  // Whether Send would wait.
  bool is_full() const { return queued_bytes_ >= limit(); }

  // Takes a ConvolveManyResponse with one response. If the client is behind, or with `must_wait`,
  // this waits on `strand` until the response has gone.
  Task<> Send(grpc::Slice response, Strand& strand, bool must_wait = false);

  // For the sender: joins the first responses into a message, and reports that the message has
  // gone.
  grpc::ByteBuffer TakeMessage();
  void NoteSent();
  // Drops all responses. Each Send, waiting or later, fails with `status`.
  void Fail(const absl::Status& status);

 private:
  struct Entry {
    grpc::Slice response;
    Strand* waiter;
  };
  // The first entries, which are in the message that is being sent.
  struct InFlight {
    int64_t count = 0;
    int64_t bytes = 0;
    int64_t uncharged_bytes = 0;
  };

  // A stream waits once this many bytes are queued.
  int64_t limit() const { return pace_.max_response_bytes(); }
  void RemoveFirst(int64_t count);

  Strand& sender_;
  const rpc::ClientPace& pace_;
  std::deque<Entry> entries_;
  InFlight in_flight_;
  int64_t queued_bytes_ = 0;  // Of the entries that are not in flight.
  int64_t uncharged_bytes_ = 0;
  int64_t sent_count_ = 0;  // How many responses have gone.
  absl::Status failure_;
};

}  // namespace faltung::batch
