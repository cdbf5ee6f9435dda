#include "server/access/tokens.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_split.h>
#include <absl/strings/strip.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>
#include <stdexcept>

#include "server/access/secret_file.h"

namespace faltung::access {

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
  constexpr absl::string_view kByteOrderMark = "\xef\xbb\xbf";
  std::vector<Entry> entries;
  int number = 0;
  for (const absl::string_view line :
       absl::StrSplit(absl::StripPrefix(text, kByteOrderMark), '\n')) {
    ++number;
    const std::vector<std::string> words =
        absl::StrSplit(line, absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
    if (words.empty() || words[0].starts_with('#')) continue;
    if (words.size() != 2 || (words[0] != "admin" && words[0] != "stream") ||
        !std::all_of(words[1].begin(), words[1].end(), absl::ascii_isgraph)) {
      return Invalid(
          "line {} of --token-file {} is not 'admin TOKEN' or 'stream TOKEN', with a token of "
          "printable ASCII",
          number, path_);
    }
    entries.push_back({DigestOf(words[1]), words[0] == "admin" ? Role::kAdmin : Role::kStream});
  }
  if (entries.empty()) {
    return Invalid("--token-file {} has no token; give it lines of 'admin TOKEN' or 'stream TOKEN'",
                   path_);
  }
  const std::lock_guard lock(mutex_);
  entries_ = std::move(entries);
  return absl::OkStatus();
}

Role Tokens::RoleOf(std::string_view token) const {
  const Digest digest = DigestOf(token);
  int role = static_cast<int>(Role::kAnyone);
  const std::lock_guard lock(mutex_);
  for (const Entry& entry : entries_) {
    const bool is_equal = CRYPTO_memcmp(entry.digest.data(), digest.data(), digest.size()) == 0;
    role = std::max(role, static_cast<int>(is_equal) * static_cast<int>(entry.role));
  }
  return static_cast<Role>(role);
}

absl::Status Tokens::Check(std::string_view authorization, Role needed) const {
  if (path_.empty() || needed == Role::kAnyone) return absl::OkStatus();
  constexpr absl::string_view kScheme = "Bearer ";
  absl::string_view token(authorization.data(), authorization.size());
  if (!absl::StartsWithIgnoreCase(token, kScheme)) {
    return absl::UnauthenticatedError(
        "this server needs a token; send the header 'authorization: Bearer TOKEN'");
  }
  token = absl::StripAsciiWhitespace(token.substr(kScheme.size()));
  const Role role = RoleOf({token.data(), token.size()});
  if (role == Role::kAnyone) {
    return absl::UnauthenticatedError("this server does not know that token");
  }
  if (role < needed) {
    return absl::PermissionDeniedError(
        "that token has the role stream; changing filters takes one with the role admin");
  }
  return absl::OkStatus();
}

}  // namespace faltung::access
