#include "server/registry/filter.h"

#include <absl/strings/ascii.h>

#include <algorithm>

#include "server/base/errors.h"

namespace faltung::registry {

absl::Status CheckName(std::string_view name) {
  constexpr size_t kMaxSize = 128;
  const auto is_allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '.' || c == '_' || c == '-';
  };
  if (!name.empty() && name.size() <= kMaxSize && absl::ascii_isalnum(name.front()) &&
      std::all_of(name.begin(), name.end(), is_allowed)) {
    return absl::OkStatus();
  }
  return Invalid(
      "{} is not a filter name; use 1 to {} letters, digits, '.', '_' and '-', starting with a "
      "letter or digit",
      Quote(name), kMaxSize);
}

std::string Mention(const store::FilterInfo& filter) {
  return filter.name.empty() ? "the inline filter" : "the filter " + Quote(filter.name);
}

}  // namespace faltung::registry
