#include "client/filters/mat/mat_check.h"

#include <matio.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <optional>
#include <string>

#include "client/audio/io/bytes.h"
#include "client/filters/arrays/variables.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

using audio::ByteOrder;
using audio::Slice;

constexpr int64_t kTagBytes = 8;

absl::Status Damaged() { return BadInput("is damaged: its parts do not have their stated sizes"); }

// Unpacks up to `size` bytes into `out`, and gives zlib's status.
int Unpack(std::string_view packed, uLongf size, std::string& out) {
  out.resize(size);
  const int status = uncompress(reinterpret_cast<Bytef*>(out.data()), &size,
                                reinterpret_cast<const Bytef*>(packed.data()), packed.size());
  out.resize(size);
  return status;
}

// A file of version 5 is a tree of elements. Each has a tag with its type and size, and then data.
class Mat5Checker {
 public:
  Mat5Checker(ByteOrder order, const TapLimits& limits) : order_(order), limits_(limits) {}

  absl::Status CheckVariables(std::string_view bytes) const {
    while (!bytes.empty()) {
      const std::optional<Element> variable = TakeElement(bytes);
      if (!variable) return BadInput("is cut short");
      if (variable->type == MAT_T_COMPRESSED) {
        RETURN_IF_ERROR(CheckCompressed(variable->data));
      } else if (!IsWholeArray(variable)) {
        return Damaged();
      }
    }
    return absl::OkStatus();
  }

 private:
  struct Element {
    int64_t type;
    std::string_view data;
  };

  struct ArrayHeader {
    bool is_numeric() const { return kind >= MAT_C_DOUBLE && kind <= MAT_C_UINT64; }

    int64_t kind;
    bool is_complex;
    double count = 1;    // The product of the dimensions' lengths.
    double longest = 0;  // The greatest of those lengths.
  };

  int64_t Word(std::string_view bytes, size_t at) const {
    return audio::Field(bytes, at, 4, order_);
  }

  // Takes an element from the start of `bytes`, unless it reaches past their end.
  std::optional<Element> TakeElement(std::string_view& bytes) const {
    // Up to four bytes of data may lie within the tag, and their size then shares the type's word.
    const int64_t type = Word(bytes, 0) & 0xffff;
    const int64_t small_size = Word(bytes, 0) >> 16;
    const int64_t size = small_size > 0 ? 0 : Word(bytes, 4);
    if (small_size > 4 || kTagBytes + size > std::ssize(bytes)) return std::nullopt;
    const Element element = {
        type, small_size > 0 ? bytes.substr(4, small_size) : bytes.substr(kTagBytes, size)};
    const bool is_padded = type != MAT_T_MATRIX && type != MAT_T_COMPRESSED;
    bytes = Slice(bytes, kTagBytes + (is_padded ? (size + 7) / 8 * 8 : size));
    return element;
  }

  std::optional<ArrayHeader> TakeArrayHeader(std::string_view& bytes) const {
    const std::optional<Element> flags = TakeElement(bytes);
    const std::optional<Element> shape = TakeElement(bytes);
    const std::optional<Element> name = TakeElement(bytes);
    if (!flags || !shape || !name || flags->data.size() < 4) return std::nullopt;
    ArrayHeader header = {Word(flags->data, 0) & 0xff, (Word(flags->data, 0) & MAT_F_COMPLEX) != 0};
    if (header.is_numeric() && shape->data.size() % 4 != 0) return std::nullopt;
    for (size_t at = 0; at + 4 <= shape->data.size(); at += 4) {
      header.count *= static_cast<double>(Word(shape->data, at));
      header.longest = std::max(header.longest, static_cast<double>(Word(shape->data, at)));
    }
    return header;
  }

  static bool HoldsNumbers(const std::optional<Element>& element, double count) {
    // The size of a number, for each type from MAT_T_UNKNOWN to MAT_T_UINT64.
    constexpr std::array<int, 14> kSizes = {0, 1, 1, 2, 2, 4, 4, 4, 0, 8, 0, 0, 8, 8};
    return element && !element->data.empty() && element->type < std::ssize(kSizes) &&
           count * kSizes[element->type] == static_cast<double>(element->data.size());
  }

  // Whether an array, and each array within it, holds as much as its shape says.
  bool IsWholeArray(const std::optional<Element>& array) const {
    if (!array || array->type != MAT_T_MATRIX) return false;
    std::string_view bytes = array->data;
    if (bytes.empty()) return true;
    const std::optional<ArrayHeader> header = TakeArrayHeader(bytes);
    if (!header) return false;
    if (header->is_numeric() && header->count > 0) {
      return HoldsNumbers(TakeElement(bytes), header->count) &&
             (!header->is_complex || HoldsNumbers(TakeElement(bytes), header->count));
    }
    double member_count = header->kind == MAT_C_CELL ? header->count : 0;
    if (header->kind == MAT_C_STRUCT) {
      const std::optional<Element> name_length = TakeElement(bytes);
      const std::optional<Element> names = TakeElement(bytes);
      if (!name_length || !names) return false;
      const int64_t length = Word(name_length->data, 0);
      const int64_t field_count = length > 0 ? std::ssize(names->data) / length : 0;
      member_count = header->count * static_cast<double>(field_count);
    }
    for (; member_count > 0; --member_count) {
      if (!IsWholeArray(TakeElement(bytes))) return false;
    }
    return true;
  }

  absl::Status CheckCompressed(std::string_view packed) const {
    constexpr int64_t kMaxHeaderBytes = 4096;
    std::string unpacked;
    Unpack(packed, kMaxHeaderBytes, unpacked);
    std::string_view bytes = Slice(unpacked, kTagBytes);
    // An array that is over the limits will not be read, and must not rule out the others.
    if (const std::optional<ArrayHeader> header = TakeArrayHeader(bytes);
        header && header->is_numeric() && header->count > kMaxPreviewValues &&
        (header->longest > static_cast<double>(limits_.max_taps) ||
         header->count - header->longest > static_cast<double>(limits_.max_values))) {
      return absl::OkStatus();
    }
    // This holds the largest filter as doubles, an index, and some arrays that are not taps.
    const int64_t max_bytes = 8 * (limits_.max_values + limits_.max_taps) + (16 << 20);
    const int64_t size = Word(unpacked, 4);
    if (size > max_bytes) {
      return BadInput(
          "unpacks to more than {} MiB, which is beyond the server's limit (its "
          "--max-filter-values); save the taps alone",
          max_bytes >> 20);
    }
    const int status = Unpack(packed, kTagBytes + size + kTagBytes, unpacked);  // With padding.
    bytes = unpacked;
    if (status == Z_BUF_ERROR || !IsWholeArray(TakeElement(bytes))) return Damaged();
    return status == Z_OK ? absl::OkStatus() : BadInput("is damaged: a checksum is wrong");
  }

  ByteOrder order_;
  TapLimits limits_;
};

// The size of a variable of version 4, if `start` is a plausible header of one.
std::optional<int64_t> SizeOfMat4Variable(std::string_view start) {
  constexpr int64_t kNameAt = 20;
  constexpr std::array<int64_t, 6> kSizes = {8, 4, 4, 2, 2, 1};
  if (start.size() <= kNameAt) return std::nullopt;
  const bool is_big_endian = start[0] == 0 && start[2] != 0;
  const auto field = [&](size_t index) {
    return audio::Field(start, 4 * index, 4, is_big_endian ? ByteOrder::kBig : ByteOrder::kLittle);
  };
  // The digits of the type are the byte order, a zero, the precision and the kind of matrix.
  const int64_t type = field(0) - (is_big_endian ? 1000 : 0);
  if (type < 0 || type > 52 || type % 10 > 2 || std::max(field(1), field(2)) >= 1 << 28 ||
      field(3) > 1 || field(4) > 64 ||
      !Matches(start.substr(kNameAt, field(4)), R"([a-zA-Z]\w*\x00)")) {
    return std::nullopt;
  }
  return kNameAt + field(4) + field(1) * field(2) * (1 + field(3)) * kSizes[type / 10];
}

}  // namespace

bool IsMatVersion4(std::string_view start) { return SizeOfMat4Variable(start).has_value(); }

absl::Status CheckMat(std::string_view file, const TapLimits& limits) {
  constexpr size_t kHeaderBytes = 128;
  if (!IsMatVersion4(file)) {
    if (file.size() < kHeaderBytes) return BadInput("is cut short");
    const bool is_big_endian = file.substr(0, kHeaderBytes).ends_with("MI");
    return Mat5Checker(is_big_endian ? ByteOrder::kBig : ByteOrder::kLittle, limits)
        .CheckVariables(file.substr(kHeaderBytes));
  }
  while (!file.empty()) {
    const std::optional<int64_t> size = SizeOfMat4Variable(file);
    if (!size || *size > std::ssize(file)) return BadInput("is damaged or cut short");
    file.remove_prefix(*size);
  }
  return absl::OkStatus();
}

}  // namespace faltung::filters
