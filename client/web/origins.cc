#include "client/web/origins.h"

#include <absl/strings/strip.h>

#include <algorithm>

#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::web {

absl::StatusOr<Origins> Origins::Make(const std::vector<std::string>& allowed,
                                      bool is_on_loopback) {
  Origins origins;
  origins.is_on_loopback_ = is_on_loopback;
  for (const std::string& text : allowed) {
    if (const std::optional<Origin> origin =
            ParseOrigin(std::string(absl::StripSuffix(text, "/")))) {
      origins.allowed_.push_back(*origin);
    } else if (text == "null") {
      origins.allows_null_ = true;
    } else {
      return BadUsage("--allow-origin takes an origin such as https://example.com:8443, not {}",
                      text);
    }
  }
  return origins;
}

absl::Status Origins::Check(const std::string& origin, const std::string& host) const {
  const std::optional<Authority> named = ParseAuthority(host);
  const auto has_named_host = [&](const Origin& one) { return one.authority.host == named->host; };
  if (is_on_loopback_ &&
      !(named && (IsLoopbackHost(named->host) || std::ranges::any_of(allowed_, has_named_host)))) {
    return absl::PermissionDeniedError(fmt::format(
        "the Host {} is not a name of loopback; behind a proxy, the gateway needs --allow-origin",
        Excerpt(host)));
  }
  const std::optional<Origin> page = ParseOrigin(origin);
  if (origin.empty() || IsAllowed(origin) || (page && named && page->IsAt(*named)))
    return absl::OkStatus();
  return absl::PermissionDeniedError(fmt::format(
      "pages of {} may not use this gateway, unless it gets --allow-origin", Excerpt(origin)));
}

bool Origins::IsAllowed(const std::string& origin) const {
  const std::optional<Origin> page = ParseOrigin(origin);
  return page ? std::ranges::count(allowed_, *page) > 0 : allows_null_ && origin == "null";
}

}  // namespace faltung::web
