#include "server/access/address.h"

#include <absl/cleanup/cleanup.h>
#include <absl/strings/numbers.h>
#include <arpa/inet.h>
#include <netdb.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <memory>
#include <system_error>

#include "server/base/errors.h"

namespace faltung::access {
namespace {

using Addresses = std::unique_ptr<addrinfo, decltype(&freeaddrinfo)>;

absl::StatusOr<Addresses> Resolve(const std::string& address) {
  const std::optional<HostPort> parts = ParseHostPort(address);
  if (!parts) return absl::InvalidArgumentError("it is not HOST:PORT");
  const addrinfo hints = {.ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  const int error =
      getaddrinfo(parts->host.c_str(), std::to_string(parts->port).c_str(), &hints, &found);
  if (error != 0) return absl::UnavailableError(gai_strerror(error));
  return Addresses(found, freeaddrinfo);
}

bool IsLoopback(const sockaddr& address) {
  if (address.sa_family == AF_INET6) {
    return IN6_IS_ADDR_LOOPBACK(&reinterpret_cast<const sockaddr_in6&>(address).sin6_addr);
  }
  const in_addr& ip = reinterpret_cast<const sockaddr_in&>(address).sin_addr;
  return address.sa_family == AF_INET && ntohl(ip.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

// Calls `use` with a new socket. Returns errno if that fails, and otherwise 0.
template <typename Use>
int TrySocket(int family, Use use) {
  const int descriptor = socket(family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (descriptor < 0) return errno;
  const absl::Cleanup release = [descriptor] { close(descriptor); };
  return use(descriptor) == 0 ? 0 : errno;
}

std::string SocketPath(const std::string& address) { return address.substr(address.find(':') + 1); }

absl::Status CheckSocketIsFree(const std::string& path) {
  sockaddr_un address = {.sun_family = AF_UNIX};
  path.copy(address.sun_path, sizeof(address.sun_path) - 1);
  const int error = TrySocket(AF_UNIX, [&](int descriptor) {
    return connect(descriptor, reinterpret_cast<const sockaddr*>(&address), sizeof(address));
  });
  return error == 0 ? absl::UnavailableError("another server is listening there")
                    : absl::OkStatus();
}

absl::Status CheckPortIsFree(const std::string& address) {
  ASSIGN_OR_RETURN(const Addresses addresses, Resolve(address));
  int error = 0;
  bool is_any_free = false;
  for (const addrinfo* one = addresses.get(); one != nullptr && error != EADDRINUSE;
       one = one->ai_next) {
    error = TrySocket(one->ai_family, [one](int descriptor) {
      const int on = 1;
      setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
      return bind(descriptor, one->ai_addr, one->ai_addrlen);
    });
    // Without IPv6, gRPC takes [::] to mean all of IPv4.
    is_any_free |= error == 0 || error == EAFNOSUPPORT;
  }
  if (is_any_free && error != EADDRINUSE) return absl::OkStatus();
  return absl::UnavailableError(std::system_category().message(error));
}

}  // namespace

std::string HostPort::ToString() const {
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port)
                                             : fmt::format("[{}]:{}", host, port);
}

std::optional<HostPort> ParseHostPort(const std::string& address) {
  constexpr uint32_t kMaxPort = 65535;
  const size_t colon = address.rfind(':');
  uint32_t port = 0;
  if (colon == std::string::npos || colon == 0 ||
      !absl::SimpleAtoi(address.substr(colon + 1), &port) || port > kMaxPort) {
    return std::nullopt;
  }
  const bool has_brackets = address.front() == '[' && address[colon - 1] == ']';
  return HostPort{has_brackets ? address.substr(1, colon - 2) : address.substr(0, colon),
                  static_cast<int>(port)};
}

bool IsLocal(const std::string& address) {
  if (IsUnixSocket(address)) return true;
  const absl::StatusOr<Addresses> addresses = Resolve(address);
  if (!addresses.ok()) return false;
  for (const addrinfo* one = addresses->get(); one != nullptr; one = one->ai_next) {
    if (!IsLoopback(*one->ai_addr)) return false;
  }
  return true;
}

absl::Status CheckFree(const std::string& address) {
  if (IsAbstractSocket(address)) return absl::OkStatus();  // It cannot be taken over.
  absl::Status status =
      IsUnixSocket(address) ? CheckSocketIsFree(SocketPath(address)) : CheckPortIsFree(address);
  if (status.ok()) return status;
  return Error(status.code(), "cannot listen on {}: {}", address, std::string(status.message()));
}

absl::Status BindWithMode(const std::string& address, std::optional<mode_t> mode,
                          absl::FunctionRef<void()> bind) {
  if (!mode) {
    bind();
    return absl::OkStatus();
  }
  const mode_t old_mask = umask(~*mode & ACCESSPERMS);
  bind();
  umask(old_mask);
  // In a folder with a default ACL, the umask alone does not give this mode.
  if (chmod(SocketPath(address).c_str(), *mode) == 0) return absl::OkStatus();
  return Error(absl::StatusCode::kUnavailable, "cannot set the mode of {}: {}", address,
               std::system_category().message(errno));
}

}  // namespace faltung::access
