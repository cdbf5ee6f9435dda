#include "client/lib/address.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <absl/strings/str_split.h>
#include <netdb.h>

#include <algorithm>
#include <array>

namespace faltung {
namespace {

struct Host {
  std::string name;
  std::string port = "443";  // gRPC's default.
};

// A Unix socket has no hosts.
std::vector<Host> HostsOf(const std::string& address) {
  std::vector<Host> hosts;
  if (address.starts_with("unix:") || address.starts_with("unix-abstract:")) return hosts;
  const std::vector<std::string> items = absl::StrSplit(AuthorityOf(address), ',');
  for (const std::string& item : items) {
    Host& host = hosts.emplace_back(Host{item});
    const size_t colon = item.rfind(':');
    if (std::ranges::count(item, ':') == 1 || item.find("]:") != std::string::npos) {
      host = {item.substr(0, colon), item.substr(colon + 1)};
    }
    host.name = absl::StrReplaceAll(absl::AsciiStrToLower(host.name), {{"[", ""}, {"]", ""}});
  }
  return hosts;
}

// Returns the host's IP addresses, each in its canonical form. `flags` are those of getaddrinfo.
std::vector<std::string> Resolve(const Host& host, int flags) {
  const addrinfo hints = {.ai_flags = flags, .ai_socktype = SOCK_STREAM};
  addrinfo* found = nullptr;
  std::vector<std::string> ips;
  if (getaddrinfo(host.name.c_str(), nullptr, &hints, &found) != 0) return ips;
  for (const addrinfo* one = found; one != nullptr; one = one->ai_next) {
    std::array<char, NI_MAXHOST> ip{};
    getnameinfo(one->ai_addr, one->ai_addrlen, ip.data(), ip.size(), nullptr, 0, NI_NUMERICHOST);
    ips.emplace_back(ip.data());
  }
  freeaddrinfo(found);
  return ips;
}

bool IsLoopback(const Host& host) {
  const std::string dotted = "." + host.name;
  if (dotted.ends_with(".localhost") || dotted.ends_with(".localhost.")) return true;
  return std::ranges::any_of(Resolve(host, AI_NUMERICHOST), [](const std::string& ip) {
    // A connection to an address of all zeros goes to loopback too.
    return ip.starts_with("127.") || ip.starts_with("::ffff:127.") || ip == "::1" ||
           ip == "0.0.0.0" || ip == "::";
  });
}

std::vector<std::string> EndpointsOf(const std::string& address, int flags) {
  std::vector<std::string> endpoints;
  for (const Host& host : HostsOf(address)) {
    for (const std::string& ip : Resolve(host, flags)) {
      const bool is_ipv4 = ip.find(':') == std::string::npos;
      const std::string endpoint = (is_ipv4 ? "ipv4:" + ip : "ipv6:[" + ip + "]") + ":" + host.port;
      if (std::ranges::count(endpoints, endpoint) == 0) endpoints.push_back(endpoint);
    }
  }
  return endpoints;
}

}  // namespace

bool IsOnThisMachine(const std::string& address) {
  return std::ranges::all_of(HostsOf(address), IsLoopback);
}

bool MayUseProxy(const std::string& address) {
  return std::ranges::none_of(HostsOf(address), IsLoopback);
}

std::string AuthorityOf(const std::string& address) {
  if (!address.starts_with("dns:") && !address.starts_with("ipv4:") &&
      !address.starts_with("ipv6:")) {
    return address;
  }
  const std::string path = address.substr(address.find(':') + 1);
  // gRPC escapes the brackets when it names a peer.
  return absl::StrReplaceAll(path.substr(path.rfind('/') + 1), {{"%5B", "["}, {"%5D", "]"}});
}

std::vector<std::string> EndpointsOtherThan(const std::string& peer, const std::string& address) {
  const std::vector<std::string> peers = EndpointsOf(peer, AI_NUMERICHOST);
  std::vector<std::string> endpoints = EndpointsOf(address, 0);
  if (peers.size() != 1 || std::erase(endpoints, peers.front()) == 0) return {};
  return endpoints;
}

}  // namespace faltung
