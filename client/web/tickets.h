// Tickets, with which a page opens streams without holding a token.
//
// A ticket is base64url of a 12-byte nonce, its JSON under AES-256-GCM, and the 16-byte tag. The
// key is the SHA-256 of the key file. So a gateway keeps nothing about a ticket but the count of
// its open sockets, and gateways with one key file take each other's. Any thread may call the
// methods.

#pragma once

#include <absl/status/statusor.h>
#include <absl/time/time.h>

#include <array>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <string_view>
#include <vector>

namespace faltung::web {

struct Ticket {
  // Reads the body of a request for a ticket, which may be empty.
  static absl::StatusOr<Ticket> FromRequest(std::string_view json);

  // Fails unless a stream may use this "name" or "name@revision".
  absl::Status CheckFilter(const std::string& reference) const;

  std::string token;
  absl::Time expire_time;
  std::vector<std::string> filters;  // Empty for all.
  int64_t max_sockets = 8;
};

class Tickets {
 public:
  // An empty secret stands for a random one.
  explicit Tickets(const std::string& secret);

  std::string Seal(const Ticket& ticket) const;

  // The result counts as one of the ticket's open sockets for as long as it lives.
  absl::StatusOr<std::shared_ptr<const Ticket>> Redeem(const std::string& sealed, absl::Time now);

 private:
  std::array<unsigned char, 32> key_{};

  std::mutex mutex_;
  std::multiset<std::string> open_sockets_;  // The nonce of each one's ticket.
};

}  // namespace faltung::web
