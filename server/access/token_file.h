// The syntax of the token file:
//
//   admin  TOKEN
//   stream TOKEN name=studio max-streams=100 max-memory-bytes=512MiB
//
// No status holds a token, or any other part of the file.

#pragma once

#include <absl/status/statusor.h>

#include <map>
#include <string>

#include "server/base/tenant.h"

namespace faltung::access {

// Each may do all that those before it may.
enum class Role { kAnyone, kStream, kAdmin };

struct TokenFile {
  struct Grant {
    Role role = Role::kAnyone;
    std::string tenant;  // Empty for none.
  };

  std::map<std::string, Grant> tokens;
  std::map<std::string, TenantLimits> tenants;
};

// `path` is for error messages.
absl::StatusOr<TokenFile> ParseTokenFile(const std::string& text, const std::string& path);

}  // namespace faltung::access
