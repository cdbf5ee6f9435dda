#include "client/web/http/web_socket.h"

#include <boost/beast/websocket.hpp>

#include "client/common/errors.h"
#include "client/web/http/errors.h"

namespace faltung::web {

namespace websocket = boost::beast::websocket;

absl::Status WebSocket::Accept() {
  if (!websocket::is_upgrade(exchange_.request()))
    return BadInput("this route is a WebSocket, and the request asks for no upgrade");
  exchange_.Upgrade();
  stream_.auto_fragment(false);
  // Receive has the limit, because Beast would close without a word.
  stream_.read_message_max(0);
  stream_.set_option(websocket::stream_base::decorator([](websocket::response_type& response) {
    response.set(http::field::server, "faltung-web");
  }));
  return exchange_.socket().Run([&] { stream_.accept(exchange_.request()); });
}

absl::StatusOr<WebSocket::Message> WebSocket::Receive(double patience_seconds) {
  constexpr size_t kUsualBytes = 256 << 10;
  received_.clear();
  if (received_.capacity() > 4 * kUsualBytes) received_.shrink_to_fit();
  exchange_.socket().ExpectInput(patience_seconds);
  bool is_text = false;
  RETURN_IF_ERROR(exchange_.socket().Run([&] {
    do {
      stream_.read_some(received_, kUsualBytes);
    } while (!stream_.is_message_done() && received_.size() <= kMaxMessageBytes);
    is_text = stream_.got_text();
  }));
  if (received_.size() > kMaxMessageBytes)
    return TooLarge(fmt::format("a message has more than {} bytes", kMaxMessageBytes));
  return Message{is_text, {static_cast<const char*>(received_.data().data()), received_.size()}};
}

absl::Status WebSocket::Send(const Message& message) {
  return exchange_.socket().Run([&] {
    stream_.text(message.is_text);
    stream_.write(boost::asio::buffer(message.bytes));
  });
}

void WebSocket::Close() {
  constexpr double kSeconds = 2;
  exchange_.socket().ExpectInput(kSeconds);
  exchange_.socket().Run([&] { stream_.close(websocket::close_code::normal); }).IgnoreError();
}

}  // namespace faltung::web
