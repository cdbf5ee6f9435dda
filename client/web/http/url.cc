#include "client/web/http/url.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>
#include <re2/re2.h>
#include <utf8.h>

#include <boost/asio/ip/address.hpp>

#include "client/common/errors.h"

namespace faltung::web {
namespace {

// No error quotes the text, which may hold a ticket.
absl::StatusOr<std::string> PercentDecode(absl::string_view text, char plus) {
  std::string decoded;
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] != '%') {
      decoded += text[i] == '+' ? plus : text[i];
    } else if (i + 2 < text.size() && absl::ascii_isxdigit(text[i + 1]) &&
               absl::ascii_isxdigit(text[i + 2])) {
      decoded += static_cast<char>(std::stoi(std::string(text.substr(i + 1, 2)), nullptr, 16));
      i += 2;
    } else {
      return BadInput("the URL has a % without two hex digits; write it as %25");
    }
  }
  if (decoded.find('\0') != std::string::npos || !utf8::is_valid(decoded.begin(), decoded.end()))
    return BadInput("the URL has a zero byte, or text that is not UTF-8");
  return decoded;
}

std::optional<int> DefaultPortOf(const std::string& scheme) {
  if (scheme == "http") return 80;
  return scheme == "https" ? std::optional(443) : std::nullopt;
}

}  // namespace

std::string Target::Get(const std::string& name, const std::string& otherwise) const {
  return query.contains(name) ? query.lower_bound(name)->second : otherwise;
}

absl::StatusOr<Target> ParseTarget(std::string_view text) {
  using Halves = std::pair<absl::string_view, absl::string_view>;
  if (!text.starts_with('/')) return BadInput("the request's path does not start with a slash");
  const auto [path, query] = Halves(
      absl::StrSplit(absl::string_view(text.data() + 1, text.size() - 1), absl::MaxSplits('?', 1)));
  Target target;
  for (const absl::string_view segment : absl::StrSplit(path, '/')) {
    ASSIGN_OR_RETURN(target.segments.emplace_back(), PercentDecode(segment, '+'));
  }
  for (const absl::string_view parameter : absl::StrSplit(query, '&', absl::SkipEmpty())) {
    const Halves halves = absl::StrSplit(parameter, absl::MaxSplits('=', 1));
    ASSIGN_OR_RETURN(std::string name, PercentDecode(halves.first, ' '));
    ASSIGN_OR_RETURN(std::string value, PercentDecode(halves.second, ' '));
    target.query.emplace(std::move(name), std::move(value));
  }
  return target;
}

std::optional<Authority> ParseAuthority(const std::string& text) {
  static const RE2 kPattern(R"((?:\[([0-9a-f:.]+)\]|([a-z0-9._-]+))(?::(\d{1,5}))?)");
  std::string ipv6;
  std::string name;
  std::string port;
  if (!RE2::FullMatch(absl::AsciiStrToLower(text), kPattern, &ipv6, &name, &port)) return {};
  if (port.empty()) return Authority{ipv6 + name};
  if (std::stoi(port) > UINT16_MAX) return {};
  return Authority{ipv6 + name, std::stoi(port)};
}

bool Origin::IsAt(const Authority& named) const {
  return named == authority ||
         (!authority.port && named == Authority{authority.host, DefaultPortOf(scheme)});
}

std::optional<Origin> ParseOrigin(const std::string& text) {
  const std::pair<std::string, std::string> halves =
      absl::StrSplit(absl::AsciiStrToLower(text), absl::MaxSplits("://", 1));
  std::optional<Authority> authority = ParseAuthority(halves.second);
  if (!authority || !RE2::FullMatch(halves.first, "[a-z][a-z0-9+.-]*")) return {};
  if (authority->port == DefaultPortOf(halves.first)) authority->port.reset();
  return Origin{halves.first, *authority};
}

bool IsLoopbackHost(const std::string& host) {
  boost::system::error_code error;
  return boost::asio::ip::make_address(host, error).is_loopback() || host == "localhost" ||
         host.ends_with(".localhost");
}

}  // namespace faltung::web
