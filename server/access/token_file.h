// The syntax of the token file:
//
//   admin  TOKEN
//   stream TOKEN name=studio max-streams=100 max-memory-bytes=512MiB
//
// No error message contains a token, or any other part of the file.

#pragma once

#include <absl/status/statusor.h>

#include <map>
#include <string>

#include "server/base/tenant.h"

namespace faltung::access {

// Each role may do all that the roles before it may.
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
