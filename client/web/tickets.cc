#include "client/web/tickets.h"

#include <absl/strings/escaping.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <openssl/sha.h>

#include <algorithm>
#include <cstdlib>
#include <nlohmann/json.hpp>
#include <optional>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/web/http/errors.h"

namespace faltung::web {
namespace {

using Json = nlohmann::json;

constexpr int kNonceBytes = 12;
constexpr int kTagBytes = 16;

unsigned char* BytesOf(std::string& text) { return reinterpret_cast<unsigned char*>(text.data()); }

std::string RandomBytes(int count) {
  std::string bytes(count, '\0');
  if (RAND_bytes(BytesOf(bytes), count) != 1) std::abort();
  return bytes;
}

enum class Direction { kDecrypt, kEncrypt };

// Works in place on a nonce, a text and a tag. Decrypting fails unless the tag is right.
bool Crypt(Direction direction, const unsigned char* key, std::string& box) {
  const int size = static_cast<int>(box.size()) - kNonceBytes - kTagBytes;
  if (size < 0) return false;
  unsigned char* const text = BytesOf(box) + kNonceBytes;
  unsigned char* const tag = text + size;
  const bool encrypts = direction == Direction::kEncrypt;
  const std::unique_ptr<EVP_CIPHER_CTX, decltype(&EVP_CIPHER_CTX_free)> owner(EVP_CIPHER_CTX_new(),
                                                                              EVP_CIPHER_CTX_free);
  EVP_CIPHER_CTX* const cipher = owner.get();
  int count = 0;
  return EVP_CipherInit(cipher, EVP_aes_256_gcm(), key, BytesOf(box), encrypts ? 1 : 0) == 1 &&
         EVP_CipherUpdate(cipher, text, &count, text, size) == 1 &&
         (encrypts || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_SET_TAG, kTagBytes, tag) == 1) &&
         EVP_CipherFinal(cipher, tag, &count) == 1 &&
         (!encrypts || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_GCM_GET_TAG, kTagBytes, tag) == 1);
}

}  // namespace

absl::StatusOr<Ticket> Ticket::FromRequest(std::string_view json) {
  const Json request = Json::parse(json.empty() ? "{}" : json, nullptr, /*allow_exceptions=*/false);
  if (!request.is_object())
    return BadInput(R"(the body must be empty, or like {{"filters": ["hall"], "max_sockets": 8}})");
  Ticket ticket;
  for (const auto& [key, value] : request.items()) {
    if (key == "filters") {
      if (!value.is_array() || value.empty() || !std::ranges::all_of(value, &Json::is_string))
        return BadInput("filters must be a list of one or more names; leave it out to allow all");
      ticket.filters = value;
    } else if (key == "max_sockets") {
      if (!value.is_number_unsigned() || value < 1 || value > INT32_MAX)
        return BadInput("max_sockets must be a whole number from 1 to {}", INT32_MAX);
      ticket.max_sockets = value;
    } else {
      return BadInput("a ticket has no field {}, but only filters and max_sockets", Excerpt(key));
    }
  }
  return ticket;
}

absl::Status Ticket::CheckFilter(const std::string& reference) const {
  const std::string name = reference.substr(0, reference.find('@'));
  const auto covers = [&](const std::string& one) { return one == name || one == reference; };
  if (filters.empty() || std::ranges::any_of(filters, covers)) return absl::OkStatus();
  return absl::PermissionDeniedError("the ticket is not for the filter " + Excerpt(reference));
}

Tickets::Tickets(const std::string& secret) {
  std::string material = secret.empty() ? RandomBytes(32) : secret;
  SHA256(BytesOf(material), material.size(), key_.data());
}

std::string Tickets::Seal(const Ticket& ticket) const {
  const Json json = {{"token", ticket.token},
                     {"expire_time", absl::ToUnixSeconds(ticket.expire_time)},
                     {"filters", ticket.filters},
                     {"max_sockets", ticket.max_sockets}};
  std::string box = RandomBytes(kNonceBytes) + json.dump() + std::string(kTagBytes, '\0');
  if (!Crypt(Direction::kEncrypt, key_.data(), box)) std::abort();
  return absl::WebSafeBase64Escape(box);
}

absl::StatusOr<std::shared_ptr<const Ticket>> Tickets::Redeem(const std::string& sealed,
                                                              absl::Time now) {
  std::string box;
  // The decoder ignores a few bits and all spaces, so a ticket must also be spelled as it was.
  if (!absl::WebSafeBase64Unescape(sealed, &box) || absl::WebSafeBase64Escape(box) != sealed ||
      !Crypt(Direction::kDecrypt, key_.data(), box)) {
    return absl::UnauthenticatedError(
        "the ticket is damaged, or from a gateway with another --ticket-key-file");
  }
  const Json json = Json::parse(box.begin() + kNonceBytes, box.end() - kTagBytes);
  Ticket ticket = {json.at("token"), absl::FromUnixSeconds(json.at("expire_time")),
                   json.at("filters"), json.at("max_sockets")};
  if (now >= ticket.expire_time)
    return absl::UnauthenticatedError("the ticket has expired; get a new one");

  const std::lock_guard lock(mutex_);
  const std::string nonce = box.substr(0, kNonceBytes);
  if (std::cmp_greater_equal(open_sockets_.count(nonce), ticket.max_sockets))
    return Overloaded("the ticket has its " + Count(ticket.max_sockets, "open socket"));
  const auto release = [this, socket = open_sockets_.insert(nonce)](const Ticket* redeemed) {
    delete redeemed;
    const std::lock_guard release_lock(mutex_);
    open_sockets_.erase(socket);
  };
  return std::shared_ptr<const Ticket>(new Ticket(std::move(ticket)), release);
}

}  // namespace faltung::web
