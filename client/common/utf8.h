// Reads one character from text that may not be valid UTF-8.

#pragma once

#include <utf8.h>

#include <cstddef>
#include <string_view>

namespace faltung {

struct Utf8Character {
  char32_t code = 0;
  size_t length = 0;  // 0 if the bytes are not UTF-8.
};

// `text` must not be empty.
inline Utf8Character DecodeUtf8(std::string_view text) {
  constexpr size_t kMaxLength = 4;
  const std::string_view start = text.substr(0, kMaxLength);
  if (utf8::find_invalid(start.begin(), start.end()) == start.begin()) return {};
  auto next = start.begin();
  const char32_t code = utf8::unchecked::next(next);
  return {code, static_cast<size_t>(next - start.begin())};
}

}  // namespace faltung
