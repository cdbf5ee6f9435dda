#include "server/access/tokens.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <stdexcept>

#include "server/access/secret_file.h"

namespace faltung::access {

absl::Status Caller::Check(Role needed) const {
  if (role >= needed) return absl::OkStatus();
  if (!has_token) {
    return absl::UnauthenticatedError(
        "this server needs a token; send the header 'authorization: Bearer TOKEN'");
  }
  if (role == Role::kAnyone) {
    return absl::UnauthenticatedError("this server does not know that token");
  }
  return absl::PermissionDeniedError(
      "that token has the role stream; changing filters takes one with the role admin");
}

Tokens::Digest Tokens::DigestOf(std::string_view token) {
  Digest digest{};
  if (SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(), digest.data()) ==
      nullptr) {
    throw std::runtime_error("OpenSSL cannot compute SHA-256");
  }
  return digest;
}

absl::Status Tokens::Load() {
  if (path_.empty()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const std::string text, ReadSecretFile(path_, "--token-file"));
  ASSIGN_OR_RETURN(const TokenFile file, ParseTokenFile(text, path_));
  const std::lock_guard lock(mutex_);
  for (auto& [name, tenant] : named_) {
    if (!file.tenants.contains(name)) tenant.set_limits({});
  }
  for (const auto& [name, limits] : file.tenants) {
    named_.try_emplace(name, name).first->second.set_limits(limits);
  }
  entries_.clear();
  for (const auto& [token, grant] : file.tokens) {
    Tenant& tenant = grant.tenant.empty() ? unnamed_ : named_.at(grant.tenant);
    entries_.push_back({DigestOf(token), grant.role, &tenant});
  }
  return absl::OkStatus();
}

Caller Tokens::Identify(std::string_view authorization) {
  constexpr absl::string_view kScheme = "Bearer ";
  absl::string_view token(authorization.data(), authorization.size());
  Caller caller = {path_.empty() ? Role::kAdmin : Role::kAnyone, &unnamed_,
                   absl::StartsWithIgnoreCase(token, kScheme)};
  if (path_.empty() || !caller.has_token) return caller;
  token = absl::StripAsciiWhitespace(token.substr(kScheme.size()));
  const Digest digest = DigestOf({token.data(), token.size()});
  const std::lock_guard lock(mutex_);
  for (const Entry& entry : entries_) {
    if (CRYPTO_memcmp(entry.digest.data(), digest.data(), digest.size()) != 0) continue;
    caller.role = entry.role;
    caller.tenant = entry.tenant;
  }
  return caller;
}

std::vector<const Tenant*> Tokens::tenants() const {
  std::vector<const Tenant*> all = {&unnamed_};
  const std::lock_guard lock(mutex_);
  for (const auto& [name, tenant] : named_) all.push_back(&tenant);
  return all;
}

}  // namespace faltung::access
