// UTF-8, a character at a time.

#ifndef FALTUNG_CLIENT_COMMON_UTF8_H_
#define FALTUNG_CLIENT_COMMON_UTF8_H_

#include <bit>
#include <string>
#include <string_view>

namespace faltung {

struct Utf8Character {
  char32_t code = 0;
  size_t length = 0;  // 0 if the bytes are not UTF-8.
};

// `text` must not be empty.
inline Utf8Character DecodeUtf8(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text.front());
  const auto length = static_cast<size_t>(std::countl_one(lead));
  if (length == 0) return {lead, 1};
  if (length == 1 || length > 4 || length > text.size()) return {};
  char32_t code = lead & (0x7f >> length);
  for (const char next : text.substr(1, length - 1)) {
    if ((next & 0xc0) != 0x80) return {};
    code = code << 6 | (next & 0x3f);
  }
  const char32_t least = length == 2 ? 0x80 : length == 3 ? 0x800 : 0x10000;
  if (code < least || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff)) return {};
  return {code, length};
}

inline void AppendUtf8(char32_t code, std::string& text) {
  const int more = code < 0x80 ? 0 : code < 0x800 ? 1 : code < 0x10000 ? 2 : 3;
  text += static_cast<char>((more == 0 ? 0 : 0xff80 >> more) | code >> 6 * more);
  for (int i = more - 1; i >= 0; --i) text += static_cast<char>(0x80 | (code >> 6 * i & 0x3f));
}

}  // namespace faltung

#endif  // FALTUNG_CLIENT_COMMON_UTF8_H_
