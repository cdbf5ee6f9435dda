// The token file.

#include <absl/strings/match.h>

#include "server/access/token_file.h"
#include "tests/fuzz/target.h"

namespace faltung::fuzz {

std::vector<std::string> Seeds() {
  return {"\xef\xbb\xbf# A comment\r\nadmin s3cret\r\n\r\n  stream\tother",
          "stream s3cret name=studio max-streams=100 max-memory-bytes=512MiB\n"
          "admin other name=studio max-streams=100 real-time-cores=0.5\n",
          "stream s3cret name=a max-memory-bytes=9007199254740992\nadmin s3cret name=a\n"};
}

bool Try(const std::string& input) {
  const absl::StatusOr<access::TokenFile> file = access::ParseTokenFile(input, "tokens");
  if (!file.ok()) {
    Require(!absl::StrContains(file.status().message(), "s3cret"), "no error shows a token");
    return false;
  }
  for (const auto& [token, grant] : file->tokens) {
    Require(!token.empty() && grant.role != access::Role::kAnyone, "each token has a role");
    Require(grant.tenant.empty() || file->tenants.contains(grant.tenant), "its tenant exists");
  }
  for (const auto& [name, limits] : file->tenants) {
    Require(!file->tokens.contains(name), "no name is a token");
    Require(name.find_first_of("\"\\\n ") == std::string::npos, "a name needs no escaping");
    Require(
        limits.max_streams >= 0 && limits.max_memory_bytes >= 0 && limits.real_time_microcores >= 0,
        "no limit is negative");
  }
  return true;
}

}  // namespace faltung::fuzz
