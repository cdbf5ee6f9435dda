// The addresses that the server listens on.

#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/status.h>
#include <sys/types.h>

#include <optional>
#include <string>

namespace faltung::access {

struct HostPort {
  std::string host;  // Without an IPv6 address's brackets.
  int port = 0;

  std::string ToString() const;
};

// Gives nothing unless the text is HOST:PORT.
std::optional<HostPort> ParseHostPort(const std::string& address);

// An abstract socket has a name but no file, and so no permissions either.
inline bool IsAbstractSocket(const std::string& address) {
  return address.starts_with("unix-abstract:");
}

inline bool IsUnixSocket(const std::string& address) {
  return address.starts_with("unix:") || IsAbstractSocket(address);
}

// Whether only this machine can connect: to a Unix socket, or to a host that resolves to loopback
// addresses and no others.
bool IsLocal(const std::string& address);

// Fails with the cause if the server cannot listen on `address`. The libraries report no cause, and
// gRPC would take over another server's Unix socket, or bind only some of a name's addresses.
absl::Status CheckFree(const std::string& address);

// Calls `bind`, which creates the socket file of unix:PATH, so that the file never has more
// permissions than `mode`. This changes the umask, so no other thread may create files meanwhile.
absl::Status BindWithMode(const std::string& address, std::optional<mode_t> mode,
                          absl::FunctionRef<void()> bind);

}  // namespace faltung::access
