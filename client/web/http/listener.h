// Accepts connections, and gives each a thread that answers its requests one after another.
//
// A connection is busy from a request's header to the end of its response or its WebSocket. Past
// the limit on busy connections, requests are refused. As many again may wait for a request, and a
// newcomer takes the place of the one that has waited longest, so silent ones shut nobody out.
//
// Any thread may call the methods. A listener lasts until the process ends.

#pragma once

#include <absl/status/statusor.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <functional>
#include <list>
#include <memory>
#include <mutex>
#include <string>

#include "client/web/http/exchange.h"
#include "client/web/http/limits.h"
#include "client/web/http/socket.h"

namespace faltung::web {

class Listener {
 public:
  // Answers a request. `admission` is an error if the request is to be refused.
  using Handler = std::function<void(Exchange& exchange, const absl::Status& admission)>;

  explicit Listener(const Limits& limits) : limits_(limits) {}

  // Takes HOST:PORT, where the port 0 picks a free one.
  absl::Status Bind(const std::string& address);
  // Reads PEM files for the connections to come. After an error, the old ones stay in use.
  absl::Status UseTls(const std::string& certificate_path, const std::string& key_path);
  void Start(Handler handler);

  bool is_on_loopback() const { return endpoint_.address().is_loopback(); }
  std::string Url();

  // Takes no more requests, and lets those that have begun go on.
  void StartDraining();
  // Ends those too.
  void InterruptAll();
  bool HasRequests();

 private:
  using Connections = std::list<Socket>;

  void Accept();
  void Serve(Connections::iterator connection);
  absl::Status MarkBusy(Connections::iterator connection);
  // Returns whether the connection may take another request.
  bool MarkWaiting(Connections::iterator connection);

  const Limits& limits_;
  boost::asio::io_context never_run_;
  boost::asio::ip::tcp::acceptor acceptor_{never_run_};
  boost::asio::ip::tcp::endpoint endpoint_;
  Handler handler_;

  std::mutex mutex_;  // Guards the members below.
  std::shared_ptr<SSL_CTX> tls_;
  Connections waiting_;  // The oldest first.
  Connections busy_;
  bool is_draining_ = false;
};

}  // namespace faltung::web
