// Keeps other sites' pages out. A browser lets any page open a WebSocket to any address, and a page
// can reach a loopback port under a name of its own. So both Origin and Host are checked.
// Immutable.

#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <string>
#include <vector>

#include "client/web/http/url.h"

namespace faltung::web {

class Origins {
 public:
  // `allowed` are the values of --allow-origin.
  static absl::StatusOr<Origins> Make(const std::vector<std::string>& allowed, bool is_on_loopback);

  // Takes a request's two headers, of which `origin` may be empty.
  absl::Status Check(const std::string& origin, const std::string& host) const;

  // Whether pages of this origin get CORS headers.
  bool IsAllowed(const std::string& origin) const;

 private:
  std::vector<Origin> allowed_;
  bool allows_null_ = false;
  bool is_on_loopback_ = false;
};

}  // namespace faltung::web
