// Who may call what: the bearer tokens of a file. Any thread may call it. No status holds a token,
// or any other part of the file.

#ifndef FALTUNG_SERVER_ACCESS_TOKENS_H_
#define FALTUNG_SERVER_ACCESS_TOKENS_H_

#include <absl/status/status.h>

#include <array>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

namespace faltung::access {

// Each may do all that those before it may.
enum class Role { kAnyone, kStream, kAdmin };

class Tokens {
 public:
  // With an empty path, everybody is an admin. Otherwise nobody has a role until Load.
  explicit Tokens(std::string path) : path_(std::move(path)) {}

  // Reads the file, which has lines of "admin TOKEN" or "stream TOKEN". A failure changes nothing.
  absl::Status Load();

  // Takes the value of a call's authorization header, which is empty if there is none.
  absl::Status Check(std::string_view authorization, Role needed) const;

 private:
  // Comparing hashes takes the same time whatever the tokens' lengths.
  using Digest = std::array<unsigned char, 32>;
  struct Entry {
    Digest digest;
    Role role;
  };

  static Digest DigestOf(std::string_view token);
  Role RoleOf(std::string_view token) const;

  const std::string path_;
  mutable std::mutex mutex_;
  std::vector<Entry> entries_;
};

}  // namespace faltung::access

#endif  // FALTUNG_SERVER_ACCESS_TOKENS_H_
