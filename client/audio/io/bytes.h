// Reads and writes the fields of binary headers.

#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace faltung::audio {

enum class ByteOrder { kLittle, kBig };

// Like substr, but empty past the end.
inline std::string_view Slice(std::string_view bytes, size_t offset,
                              size_t size = std::string_view::npos) {
  return offset < bytes.size() ? bytes.substr(offset, size) : std::string_view();
}

// The unsigned field of `size` bytes at `offset`, or 0 if it reaches past the end. A field of eight
// bytes may come out negative.
inline int64_t Field(std::string_view bytes, size_t offset, size_t size, ByteOrder order) {
  const std::string_view field = Slice(bytes, offset, size);
  if (field.size() < size) return 0;
  uint64_t value = 0;
  for (size_t i = 0; i < size; ++i) {
    value = value << 8 | static_cast<uint8_t>(field[order == ByteOrder::kBig ? i : size - 1 - i]);
  }
  return static_cast<int64_t>(value);
}

inline int64_t Little(std::string_view bytes, size_t offset, size_t size) {
  return Field(bytes, offset, size, ByteOrder::kLittle);
}

inline int64_t Big(std::string_view bytes, size_t offset, size_t size) {
  return Field(bytes, offset, size, ByteOrder::kBig);
}

inline std::string ToBytes(int64_t value, size_t size, ByteOrder order = ByteOrder::kLittle) {
  std::string bytes(size, '\0');
  for (size_t i = 0; i < size; ++i) {
    bytes[order == ByteOrder::kBig ? size - 1 - i : i] = static_cast<char>(value >> (8 * i));
  }
  return bytes;
}

// Whether `text` is a name of `size` printable ASCII characters.
inline bool IsLabel(std::string_view text, size_t size) {
  return text.size() == size &&
         std::all_of(text.begin(), text.end(), [](char c) { return c >= ' ' && c <= '~'; });
}

// Whether `bytes` start with `pattern`, in which a question mark stands for any byte.
inline bool StartsLike(std::string_view bytes, std::string_view pattern) {
  return std::ranges::equal(bytes.substr(0, pattern.size()), pattern,
                            [](char byte, char wanted) { return wanted == '?' || byte == wanted; });
}

}  // namespace faltung::audio
