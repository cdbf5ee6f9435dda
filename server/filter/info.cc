#include "server/filter/info.h"

#include <absl/strings/escaping.h>
#include <openssl/evp.h>

#include <array>
#include <memory>
#include <span>
#include <stdexcept>
#include <string_view>

#include "server/base/errors.h"

namespace faltung::filter {
namespace {

template <typename Range>
std::span<const std::byte> BytesOf(const Range& values) {
  return std::as_bytes(std::span(values));
}

std::string Hash(std::initializer_list<std::span<const std::byte>> parts) {
  constexpr size_t kKeptBytes = 16;
  const std::unique_ptr<EVP_MD_CTX, decltype(&EVP_MD_CTX_free)> hash(EVP_MD_CTX_new(),
                                                                     EVP_MD_CTX_free);
  bool ok = hash != nullptr && EVP_DigestInit_ex(hash.get(), EVP_sha256(), nullptr) == 1;
  for (const auto part : parts) {
    ok = ok && EVP_DigestUpdate(hash.get(), part.data(), part.size()) == 1;
  }
  std::array<unsigned char, EVP_MAX_MD_SIZE> digest{};
  if (!ok || EVP_DigestFinal_ex(hash.get(), digest.data(), nullptr) != 1) {
    throw std::runtime_error("OpenSSL cannot compute SHA-256");
  }
  return absl::BytesToHexString({reinterpret_cast<const char*>(digest.data()), kKeptBytes});
}

}  // namespace

std::string Mention(const FilterInfo& info) {
  if (info.name.empty()) return "the inline filter";
  return (info.is_bank() ? "the bank " : "the filter ") + Quote(info.name);
}

std::string ComputeRevision(const FilterInfo& info, const dsp::Taps& taps) {
  const std::string_view domain = info.is_bank() ? "faltung.v1.Bank" : "faltung.v1.Filter";
  std::array<int64_t, 2> layout = {info.channel_count, info.input_count};
  if (info.is_bank()) layout = {info.direction_count, info.tap_count};
  return Hash({BytesOf(domain), BytesOf(layout), BytesOf(std::array{info.sample_rate_hz}),
               BytesOf(taps.values)});
}

std::string ComputeChecksum(const FilterInfo& info) {
  const std::array<int64_t, 6> numbers = {
      std::ssize(info.name), std::ssize(info.revision),
      info.tap_count,        info.channel_count,
      info.input_count,      info.create_time.time_since_epoch().count()};
  return Hash({BytesOf(numbers), BytesOf(std::array{info.sample_rate_hz}), BytesOf(info.name),
               BytesOf(info.revision), BytesOf(info.description),
               BytesOf(std::span(&info.direction_count, info.direction_count == 0 ? 0 : 1))});
}

}  // namespace faltung::filter
