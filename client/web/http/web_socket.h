// The server's end of a WebSocket. One thread receives and closes, and any thread may send.

#pragma once

#include <absl/status/statusor.h>

#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/websocket/stream.hpp>
#include <string_view>

#include "client/web/http/exchange.h"

namespace faltung::web {

class WebSocket {
 public:
  struct Message {
    bool is_text = false;
    std::string_view bytes;
  };

  explicit WebSocket(Exchange& exchange) : exchange_(exchange), stream_(exchange.socket()) {}

  // Answers the request for the upgrade.
  absl::Status Accept();

  // The message is valid until the next call.
  absl::StatusOr<Message> Receive(double patience_seconds);
  // Waits while the visitor does not read.
  absl::Status Send(const Message& message);
  void Close();

  // Makes the current or the next Receive fail with this error.
  void Interrupt(const absl::Status& error) { exchange_.socket().Interrupt(error); }

 private:
  Exchange& exchange_;
  boost::beast::websocket::stream<Socket&, /*deflateSupported=*/false> stream_;
  boost::beast::flat_buffer received_;
};

}  // namespace faltung::web
