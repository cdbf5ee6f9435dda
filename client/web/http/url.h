// The parts of URLs that requests have: a path with its query, a host with its port, an origin.

#pragma once

#include <absl/status/statusor.h>

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace faltung::web {

// All its text is decoded, and is UTF-8 without a zero byte.
struct Target {
  // The first value of a query parameter, or `otherwise`.
  std::string Get(const std::string& name, const std::string& otherwise = "") const;

  std::vector<std::string> segments;  // "/v1/filters" has two, and "/" an empty one.
  std::multimap<std::string, std::string> query;
};

absl::StatusOr<Target> ParseTarget(std::string_view text);

struct Authority {
  bool operator==(const Authority&) const = default;

  std::string host;  // In lower case, and without the brackets of an IPv6 address.
  std::optional<int> port;
};

// Takes HOST or HOST:PORT.
std::optional<Authority> ParseAuthority(const std::string& text);

struct Origin {
  bool operator==(const Origin&) const = default;
  // Whether a Host header names this origin's host and port.
  bool IsAt(const Authority& named) const;

  std::string scheme;
  Authority authority;  // Without the scheme's default port.
};

// Takes SCHEME://HOST or SCHEME://HOST:PORT.
std::optional<Origin> ParseOrigin(const std::string& text);

// Whether only this machine can be meant. No name is looked up.
bool IsLoopbackHost(const std::string& host);

}  // namespace faltung::web
