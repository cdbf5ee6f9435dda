// One visitor's connection, with or without TLS, as a blocking stream for Boost.Beast.
//
// Beast's blocking calls have no timeouts, and cannot be shared between threads. This class adds
// both. All reading and writing happens within Run, which holds a lock except while it waits for
// input. So one thread may wait for a WebSocket's next message while another sends one.

#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>
#include <openssl/ssl.h>

#include <boost/asio/buffer.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/beast/core/buffers_range.hpp>
#include <boost/beast/core/role.hpp>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "client/web/http/limits.h"

namespace faltung::web {

class Socket {
 public:
  // Takes ownership of the descriptor. `tls` may be null. Writing fails once the visitor has read
  // nothing for `timeout_seconds`.
  Socket(int descriptor, SSL_CTX* tls, double timeout_seconds);
  ~Socket();

  // Runs `transfer`, which reads or writes. CANCELLED means that the visitor has gone.
  absl::Status Run(absl::FunctionRef<void()> transfer);

  // From now on, reading fails when the visitor is this far behind a rate of 4 KiB a second. So
  // neither silence nor a trickle can hold a connection for long.
  void ExpectInput(double patience_seconds);

  // Makes the current or the next read, or AwaitOther, fail with this error. Any thread may call
  // it.
  void Interrupt(const absl::Status& error);

  // Waits until another descriptor is readable, but only while the visitor is there.
  absl::Status AwaitOther(int descriptor, Clock::time_point deadline);

  // Ends the output, and discards input for a while. Closing with input unread would reset the
  // connection, and could cost the visitor an error that it has not read yet.
  void Linger();

  // These may be called only within Run, and throw to it.
  size_t Read(void* out, size_t size);
  void Write(std::string_view bytes);
  void WriteFile(int file, int64_t size);

  // What Beast needs of a stream.
  using executor_type = boost::asio::io_context::executor_type;
  static executor_type get_executor();
  template <typename Buffers, typename... Error>
  size_t read_some(const Buffers& buffers, Error&... error) {
    ((error = {}), ...);
    for (const auto buffer : boost::beast::buffers_range_ref(buffers)) {
      if (buffer.size() > 0) return Read(buffer.data(), buffer.size());
    }
    return 0;
  }
  template <typename Buffers, typename... Error>
  size_t write_some(const Buffers& buffers, Error&... error) {
    ((error = {}), ...);
    gathered_.resize(std::min(boost::asio::buffer_size(buffers), kMaxGatheredBytes));
    boost::asio::buffer_copy(boost::asio::buffer(gathered_), buffers);
    Write(gathered_);
    return gathered_.size();
  }
  friend void teardown(boost::beast::role_type, Socket&, boost::system::error_code& error) {
    error = {};
  }
  friend void beast_close_socket(Socket& /*socket*/) {}

 private:
  static constexpr size_t kMaxGatheredBytes = 64 << 10;

  // After a read or write that has moved nothing: the poll event to wait for.
  short EventAfter(ssize_t result, short usual) const;
  void AwaitRoom(short event) const;
  absl::Status TakeInterruption();

  const int descriptor_;
  const int alarm_;  // An eventfd, by which Interrupt ends a wait.
  const double timeout_seconds_;
  std::unique_ptr<SSL, decltype(&SSL_free)> tls_;

  std::mutex mutex_;      // Held by Run.
  std::string gathered_;  // A header and its payload, so that they share a packet.
  double patience_seconds_ = 0;
  Clock::time_point input_deadline_;

  std::mutex interruption_mutex_;
  absl::Status interruption_;
};

}  // namespace faltung::web
