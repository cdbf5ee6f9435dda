#include "client/web/http/listener.h"

#include <absl/strings/numbers.h>
#include <fcntl.h>
#include <openssl/err.h>
#include <sys/socket.h>

#include <sstream>
#include <thread>
#include <utility>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/web/http/errors.h"
#include "client/web/http/url.h"

namespace faltung::web {
namespace {

using boost::asio::ip::tcp;

absl::Status Stopping() { return absl::UnavailableError("the gateway is stopping"); }

}  // namespace

absl::Status Listener::Bind(const std::string& address) {
  const std::optional<Authority> parts = ParseAuthority(address);
  if (!parts || !parts->port) return BadUsage("--listen takes HOST:PORT, not {}", address);
  try {
    endpoint_ =
        *tcp::resolver(never_run_).resolve(parts->host, std::to_string(*parts->port)).begin();
    acceptor_ = tcp::acceptor(never_run_, endpoint_);
    endpoint_ = acceptor_.local_endpoint();
  } catch (const boost::system::system_error& error) {
    return BadInput("cannot listen on {}: {}", address, error.code().message());
  }
  fcntl(acceptor_.native_handle(), F_SETFD, FD_CLOEXEC);
  return absl::OkStatus();
}

absl::Status Listener::UseTls(const std::string& certificate_path, const std::string& key_path) {
  std::shared_ptr<SSL_CTX> tls(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  SSL_CTX_set_min_proto_version(tls.get(), TLS1_2_VERSION);
  SSL_CTX_set_options(tls.get(), SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_mode(tls.get(), SSL_MODE_ENABLE_PARTIAL_WRITE);
  // OpenSSL would ask for a passphrase on the terminal.
  SSL_CTX_set_default_passwd_cb(tls.get(), [](char*, int, int, void*) { return -1; });
  if (SSL_CTX_use_certificate_chain_file(tls.get(), certificate_path.c_str()) != 1 ||
      SSL_CTX_use_PrivateKey_file(tls.get(), key_path.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(tls.get()) != 1) {
    const std::string cause = ERR_error_string(ERR_get_error(), nullptr);
    ERR_clear_error();
    return BadInput("{} and {} must be a PEM certificate and its key, without a passphrase ({})",
                    certificate_path, key_path, cause);
  }
  const std::lock_guard lock(mutex_);
  tls_ = std::move(tls);
  return absl::OkStatus();
}

std::string Listener::Url() {
  const std::lock_guard lock(mutex_);
  return (std::ostringstream() << (tls_ ? "https://" : "http://") << endpoint_).str();
}

void Listener::Start(Handler handler) {
  handler_ = std::move(handler);
  std::thread([this] { Accept(); }).detach();
}

void Listener::Accept() {
  while (true) {
    const int descriptor =
        accept4(acceptor_.native_handle(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK);
    // If descriptors have run out, some will be free soon.
    if (descriptor < 0) std::this_thread::sleep_for(std::chrono::milliseconds(10));
    const std::lock_guard lock(mutex_);
    if (is_draining_) {
      close(descriptor);
      return;
    }
    if (descriptor < 0) continue;
    auto oldest = waiting_.begin();
    for (int64_t count = std::ssize(waiting_); count >= limits_.max_connections; --count)
      (oldest++)->Interrupt(absl::CancelledError("the connection has made room for another"));
    const auto connection =
        waiting_.emplace(waiting_.end(), descriptor, tls_.get(), limits_.timeout_seconds);
    try {
      std::thread([this, connection] { Serve(connection); }).detach();
    } catch (const std::system_error&) {
      waiting_.erase(connection);  // There is no thread to be had.
    }
  }
}

void Listener::Serve(Connections::iterator connection) {
  boost::beast::flat_buffer unread(2 * kMaxHeaderBytes);
  for (bool goes_on = true; goes_on;) {
    Exchange exchange(*connection, unread, limits_);
    const absl::Status header = exchange.ReadHeader();
    // A client whose connection was idle would take an error for the answer to its next request.
    if (absl::IsCancelled(header) || absl::IsDeadlineExceeded(header)) break;
    if (header.ok()) {
      const absl::Status admission = MarkBusy(connection);
      handler_(exchange, admission);
      goes_on = admission.ok() && MarkWaiting(connection) && exchange.keeps_alive();
    } else {
      exchange.RespondWithError(header);
      goes_on = false;
    }
    if (!goes_on) connection->Linger();
  }
  const std::lock_guard lock(mutex_);
  waiting_.erase(connection);
}

absl::Status Listener::MarkBusy(Connections::iterator connection) {
  const std::lock_guard lock(mutex_);
  if (is_draining_) return Stopping();
  if (std::ssize(busy_) >= limits_.max_connections)
    return Overloaded(
        fmt::format("the gateway has its {}", Count(std::ssize(busy_), "connection")));
  busy_.splice(busy_.end(), waiting_, connection);
  return absl::OkStatus();
}

bool Listener::MarkWaiting(Connections::iterator connection) {
  const std::lock_guard lock(mutex_);
  waiting_.splice(waiting_.end(), busy_, connection);
  return !is_draining_;
}

void Listener::StartDraining() {
  const std::lock_guard lock(mutex_);
  is_draining_ = true;
  shutdown(acceptor_.native_handle(), SHUT_RDWR);
  for (Socket& socket : waiting_) socket.Interrupt(absl::CancelledError(Stopping().message()));
}

void Listener::InterruptAll() {
  const std::lock_guard lock(mutex_);
  for (Socket& socket : busy_) socket.Interrupt(Stopping());
}

bool Listener::HasRequests() {
  const std::lock_guard lock(mutex_);
  return !busy_.empty();
}

}  // namespace faltung::web
