// What the address of a server stands for. An address is a gRPC target: HOST:PORT, unix:PATH,
// dns:///HOST:PORT, or a list such as ipv4:A:PORT,B:PORT. An endpoint is one of the IP addresses
// behind it, as a target of its own: "ipv4:127.0.0.1:50051" or "ipv6:[::1]:50051". Not installed.

#pragma once

#include <string>
#include <vector>

namespace faltung {

// Whether the address is a Unix socket, or all its hosts are loopback. No name is looked up.
bool IsOnThisMachine(const std::string& address);

// Whether none of the address's hosts is loopback. gRPC itself would obey http_proxy for any.
bool MayUseProxy(const std::string& address);

// The address without its scheme, which is the name that a server's certificate must have.
std::string AuthorityOf(const std::string& address);

// Looks the address up, and returns its endpoints other than `peer`. Returns none if `peer` is not
// among them, as when it is a proxy.
std::vector<std::string> EndpointsOtherThan(const std::string& peer, const std::string& address);

}  // namespace faltung
