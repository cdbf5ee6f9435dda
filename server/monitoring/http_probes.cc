#include "server/monitoring/http_probes.h"

#include <httplib.h>
#include <poll.h>

#include <array>
#include <chrono>
#include <future>
#include <optional>
#include <string_view>

#include "server/access/address.h"
#include "server/base/errors.h"

namespace faltung::monitoring {
namespace {

using httplib::Request;
using httplib::Response;

constexpr size_t kThreads = 8;
// How long a slow client can hold a thread, or delay the server's exit.
constexpr std::chrono::seconds kTimeout(1);
constexpr size_t kMaxRequestBytes = 8192;

// Reads a request's line and headers. Returns nothing if they come too slowly or are too long.
std::optional<std::string> ReadHead(socket_t socket) {
  using std::chrono::steady_clock;
  const steady_clock::time_point deadline = steady_clock::now() + kTimeout;
  std::string head;
  std::array<char, 1024> part{};
  while (head.find("\r\n\r\n") == std::string::npos) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - steady_clock::now());
    pollfd ready = {.fd = socket, .events = POLLIN};
    if (left.count() <= 0 || poll(&ready, 1, static_cast<int>(left.count())) <= 0) return {};
    const ssize_t size = recv(socket, part.data(), part.size(), 0);
    if (size <= 0 || head.size() > kMaxRequestBytes) return {};
    head.append(part.data(), size);
  }
  return head;
}

// Lets httplib read a request from memory, and collects its response.
//
// Which of these methods httplib::Stream has depends on its version, so none is marked override.
// NOLINTBEGIN(modernize-use-override)
class MemoryStream final : public httplib::Stream {
 public:
  explicit MemoryStream(std::string_view request) : unread_(request) {}

  const std::string& response() const { return response_; }

  ssize_t read(char* out, size_t size) {
    const size_t count = unread_.copy(out, size);
    unread_.remove_prefix(count);
    return static_cast<ssize_t>(count);
  }
  ssize_t write(const char* bytes, size_t size) {
    response_.append(bytes, size);
    return static_cast<ssize_t>(size);
  }

  bool is_readable() const { return true; }
  bool is_writable() const { return true; }
  bool wait_readable() const { return true; }
  bool wait_writable() const { return true; }
  void get_remote_ip_and_port(std::string& /*ip*/, int& /*port*/) const {}
  void get_local_ip_and_port(std::string& /*ip*/, int& /*port*/) const {}
  socket_t socket() const { return 0; }
  time_t duration() const { return 0; }

 private:
  std::string_view unread_;
  std::string response_;
};
// NOLINTEND(modernize-use-override)

// Answers one request on each connection. By itself, httplib would read a request for as long as
// bytes keep coming.
class BoundedServer final : public httplib::Server {
  bool process_and_close_socket(socket_t socket) override {
    if (const std::optional<std::string> head = ReadHead(socket)) {
      MemoryStream stream(*head);
      Process(*this, stream);
      send(socket, stream.response().data(), stream.response().size(), MSG_NOSIGNAL);
    }
    close(socket);
    return true;
  }

  // A template, so that only the call which this version of httplib has is compiled.
  template <typename Self>
  static void Process(Self& self, MemoryStream& stream) {
    constexpr bool kClose = true;
    bool is_closed = false;
    // Ranges would let a short request ask for many copies of the answer.
    const auto drop_ranges = [](Request& request) { request.ranges.clear(); };
    if constexpr (requires { self.process_request(stream, kClose, is_closed, drop_ranges); }) {
      self.process_request(stream, kClose, is_closed, drop_ranges);
    } else {
      // Newer versions also take the remote and the local address.
      self.process_request(stream, "", 0, "", 0, kClose, is_closed, drop_ranges);
    }
  }
};

class HttplibProbes final : public HttpProbes {
 public:
  explicit HttplibProbes(const Callbacks& callbacks) {
    http_.new_task_queue = [] { return new httplib::ThreadPool(kThreads); };
    http_.set_write_timeout(kTimeout);
    // Replaces httplib's default options, which let a second server share the port.
    http_.set_socket_options([](socket_t socket) {
      const int on = 1;
      setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
    });
    // Routing here means that no request's body is ever read, and no path meets a regex.
    http_.set_pre_routing_handler([callbacks](const Request& request, Response& response) {
      Answer(callbacks, request, response);
      return httplib::Server::HandlerResponse::Handled;
    });
  }

  ~HttplibProbes() override {
    if (!serving_.valid()) return;
    // A stop that comes before the thread listens has no effect.
    do {
      http_.stop();
    } while (serving_.wait_for(std::chrono::milliseconds(1)) != std::future_status::ready);
  }

  const std::string& address() const override { return address_; }

  absl::Status Listen(access::HostPort where) {
    // As in gRPC, either wildcard means IPv6 and IPv4 together, or IPv4 alone if there is no IPv6.
    const bool is_wildcard = where.host == "0.0.0.0" || where.host == "::";
    int port = Bind(is_wildcard ? "::" : where.host, where.port);
    if (port < 0 && is_wildcard) {
      http_.stop();  // After a failure, newer httplib refuses to bind until it has been stopped.
      port = Bind("0.0.0.0", where.port);
    }
    if (port < 0) return absl::UnavailableError("cannot listen on " + where.host);
    where.port = port;
    address_ = where.ToString();
    serving_ = std::async(std::launch::async, [this] { http_.listen_after_bind(); });
    return absl::OkStatus();
  }

 private:
  // Gives the port, or -1.
  int Bind(const std::string& host, int port) {
    if (port == 0) return http_.bind_to_any_port(host);
    return http_.bind_to_port(host, port) ? port : -1;
  }

  static void Answer(const Callbacks& callbacks, const Request& request, Response& response) {
    const auto reply = [&](int status, const std::string& text) {
      response.status = status;
      response.set_content(text, "text/plain; version=0.0.4; charset=utf-8");
    };
    if (request.method != "GET" && request.method != "HEAD") return reply(405, "use GET\n");
    if (request.path == "/metrics") return reply(200, callbacks.metrics_text());
    if (request.path == "/healthz") return reply(200, "ok\n");
    if (request.path != "/readyz") return reply(404, "try /metrics, /healthz or /readyz\n");
    return callbacks.is_ready() ? reply(200, "ok\n") : reply(503, "draining\n");
  }

  BoundedServer http_;
  std::string address_;
  std::future<void> serving_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<HttpProbes>> HttpProbes::Start(const std::string& address,
                                                              const Callbacks& callbacks) {
  const std::optional<access::HostPort> where = access::ParseHostPort(address);
  if (!where) return Invalid("{} is not HOST:PORT", address);
  RETURN_IF_ERROR(access::CheckFree(address));
  auto probes = std::make_unique<HttplibProbes>(callbacks);
  RETURN_IF_ERROR(probes->Listen(*where));
  return probes;
}

}  // namespace faltung::monitoring
