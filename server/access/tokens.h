// Finds a caller's role and tenant from the bearer tokens of a file. Any thread may call it. No
// error message contains a token.

#pragma once

#include <absl/status/status.h>

#include <array>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "server/access/token_file.h"
#include "server/base/tenant.h"

namespace faltung::access {

struct Caller {
  absl::Status Check(Role needed) const;

  Role role;
  Tenant* tenant;  // Never null.
  bool has_token;
};

class Tokens {
 public:
  // With an empty path, everybody is an admin. Otherwise nobody has a role until Load.
  explicit Tokens(std::string path) : path_(std::move(path)) {}

  // Reads the file. A failure changes nothing.
  absl::Status Load();

  // Takes the value of a call's authorization header, which is empty if there is none.
  Caller Identify(std::string_view authorization);

  // Returns every tenant that the file has ever named, and the unnamed tenant. They live as long as
  // this object.
  std::vector<const Tenant*> tenants() const;

 private:
  // Comparing hashes takes the same time whatever the tokens' lengths.
  using Digest = std::array<unsigned char, 32>;
  struct Entry {
    Digest digest;
    Role role;
    Tenant* tenant;
  };

  static Digest DigestOf(std::string_view token);

  const std::string path_;
  Tenant unnamed_{""};
  mutable std::mutex mutex_;
  std::vector<Entry> entries_;
  std::map<std::string, Tenant> named_;
};

}  // namespace faltung::access
