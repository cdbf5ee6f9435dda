// One HTTP request and its response. The body is read only on demand, so a request can be refused
// before that. A connection's thread owns it.

#pragma once

#include <absl/status/statusor.h>

#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/buffer_body.hpp>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <string>
#include <string_view>

#include "client/web/http/limits.h"
#include "client/web/http/socket.h"

namespace faltung::web {

namespace http = boost::beast::http;

class Exchange {
 public:
  // `unread` holds what has arrived beyond a request, for the connection's next one.
  Exchange(Socket& socket, boost::beast::flat_buffer& unread, const Limits& limits)
      : socket_(socket), unread_(unread), limits_(limits) {}

  absl::Status ReadHeader();

  Socket& socket() { return socket_; }
  const http::request<http::buffer_body>& request() const { return parser_.get(); }
  // Empty if the request has no such header.
  std::string header(std::string_view name) const { return std::string(request()[name]); }

  // Refuses a body that is known to be too large, without reading any of it.
  absl::Status CheckBodySize(int64_t max_bytes) const;
  // Gives the body to `take`, piece by piece.
  absl::Status ReadBody(int64_t max_bytes, absl::FunctionRef<absl::Status(std::string_view)> take);

  // These go out with whichever response follows, an error too.
  http::fields& response_headers() { return response_; }

  absl::Status Respond(int http_status, std::string_view type, std::string_view body);
  // The response states its length, so a client can tell if it breaks off.
  absl::Status RespondWithFile(std::string_view type, int file, int64_t size);
  // Does nothing if a response has begun.
  void RespondWithError(const absl::Status& error);
  // Leaves the response to a WebSocket.
  void Upgrade() {
    has_responded_ = true;
    keeps_alive_ = false;
  }

  // Whether the connection can take another request.
  bool keeps_alive() const { return keeps_alive_; }

 private:
  absl::Status Send(int http_status, std::string_view type, int64_t size,
                    absl::FunctionRef<void()> write_body);

  Socket& socket_;
  boost::beast::flat_buffer& unread_;
  const Limits& limits_;
  http::request_parser<http::buffer_body> parser_;
  http::response<http::empty_body> response_;
  bool has_responded_ = false;
  bool keeps_alive_ = false;
};

}  // namespace faltung::web
