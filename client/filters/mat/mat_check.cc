#include "client/filters/mat/mat_check.h"

#include <absl/strings/ascii.h>
#include <matio.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <string>

#include "client/audio/io/bytes.h"
#include "client/common/errors.h"
#include "client/filters/arrays/variables.h"

namespace faltung::filters {
namespace {

using audio::ByteOrder;

constexpr int64_t kMatHeaderBytes = 128;
constexpr int64_t kTagBytes = 8;

absl::Status Damaged() { return BadInput("is damaged: its parts do not have their stated sizes"); }

int64_t SizeOfFile(int descriptor) {
  struct stat info {};
  fstat(descriptor, &info);
  return info.st_size;
}

// The bytes of one variable, unpacked if it is compressed.
class VariableBytes {
 public:
  VariableBytes(int descriptor, int64_t start, int64_t size, bool is_compressed)
      : descriptor_(descriptor), next_(start), end_(start + size), is_compressed_(is_compressed) {
    if (is_compressed_) inflateInit(&stream_);
  }
  ~VariableBytes() { inflateEnd(&stream_); }
  VariableBytes(const VariableBytes&) = delete;
  VariableBytes& operator=(const VariableBytes&) = delete;

  int64_t position() const { return position_; }

  // At most 64 KiB, valid until the next call.
  absl::StatusOr<std::string_view> Read(int64_t size) {
    position_ += size;
    const bool is_whole = is_compressed_ ? Inflate(size) == size : Load(output_, size) == size;
    if (!is_whole) return Damaged();
    return std::string_view(output_).substr(0, size);
  }

  absl::Status SkipTo(int64_t position) {
    if (position < position_) return Damaged();
    while (position_ < position) {
      RETURN_IF_ERROR(Read(std::min(position - position_, kBufferBytes)).status());
    }
    return absl::OkStatus();
  }

  // Verifies the checksum, and that no more than padding is left.
  absl::Status Finish() {
    if (is_compressed_) Inflate(kTagBytes);
    if (!is_compressed_ || state_ == Z_STREAM_END) return absl::OkStatus();
    return state_ == Z_DATA_ERROR ? BadInput("is damaged: a checksum is wrong") : Damaged();
  }

 private:
  static constexpr int64_t kBufferBytes = 1 << 16;

  int64_t Load(std::string& buffer, int64_t size) {
    const int64_t count = std::max<int64_t>(
        0, pread(descriptor_, buffer.data(), std::min(size, end_ - next_), next_));
    next_ += count;
    return count;
  }

  int64_t Inflate(int64_t size) {
    stream_.next_out = reinterpret_cast<Bytef*>(output_.data());
    stream_.avail_out = size;
    while (stream_.avail_out > 0 && state_ == Z_OK) {
      if (stream_.avail_in == 0) {
        stream_.next_in = reinterpret_cast<Bytef*>(input_.data());
        stream_.avail_in = Load(input_, kBufferBytes);
      }
      state_ = inflate(&stream_, Z_NO_FLUSH);
    }
    return size - stream_.avail_out;
  }

  int descriptor_;
  int64_t next_;
  int64_t end_;
  bool is_compressed_;
  int64_t position_ = 0;
  z_stream stream_{};
  int state_ = Z_OK;
  std::string input_ = std::string(kBufferBytes, 0);
  std::string output_ = std::string(kBufferBytes, 0);
};

class StructureChecker {
 public:
  StructureChecker(ByteOrder order, const TapLimits& limits)
      : order_(order), limits_(limits), budget_(MaxBytes()) {}

  int64_t Word(std::string_view bytes, size_t at) const {
    return audio::Field(bytes, at, 4, order_);
  }

  absl::Status CheckVariable(VariableBytes& bytes) {
    is_passed_over_ = false;
    RETURN_IF_ERROR(CheckArray(bytes, 0));
    return is_passed_over_ ? absl::OkStatus() : bytes.Finish();
  }

 private:
  struct Element {
    int64_t type;
    int64_t size;
    std::string start;  // Of its data.
  };

  // Doubles, with room for an index and for what is not taps.
  int64_t MaxBytes() const { return 8 * (limits_.max_values + limits_.max_taps) + (16 << 20); }

  absl::StatusOr<Element> ReadPart(VariableBytes& bytes, int64_t end) const {
    constexpr int64_t kMaxKept = 4 * kMaxNesting;
    ASSIGN_OR_RETURN(const std::string_view tag, bytes.Read(kTagBytes));
    const int64_t type = Word(tag, 0);
    // Up to four bytes of data are kept within the tag.
    if (type >> 16 > 4) return Damaged();
    if (type >> 16 != 0) return Element{type & 0xffff, type >> 16, std::string(tag.substr(4))};
    const int64_t size = Word(tag, 4);
    if (bytes.position() + size > end) return Damaged();
    const int64_t next = std::min(end, bytes.position() + (size + 7) / 8 * 8);
    ASSIGN_OR_RETURN(const std::string_view start, bytes.Read(std::min(size, kMaxKept)));
    Element element = {type, size, std::string(start)};
    RETURN_IF_ERROR(bytes.SkipTo(next));
    return element;
  }

  absl::Status CheckArray(VariableBytes& bytes, size_t depth) {
    if (depth > kMaxNesting || ++array_count_ > kMaxVariables) return TooManyArrays();
    ASSIGN_OR_RETURN(const std::string_view tag, bytes.Read(kTagBytes));
    const int64_t size = Word(tag, 4);
    const int64_t end = bytes.position() + size;
    if (Word(tag, 0) != MAT_T_MATRIX) return Damaged();
    if (size == 0) return absl::OkStatus();
    if (depth > 0 && end > end_of_variable_) return Damaged();
    if (depth == 0) end_of_variable_ = end;

    // These three are small, whatever the array claims.
    const int64_t end_of_header = std::min(end, bytes.position() + 4096);
    ASSIGN_OR_RETURN(const Element flags, ReadPart(bytes, end_of_header));
    ASSIGN_OR_RETURN(const Element shape, ReadPart(bytes, end_of_header));
    RETURN_IF_ERROR(ReadPart(bytes, end_of_header).status());
    if (flags.size < 4) return Damaged();
    const int64_t kind = Word(flags.start, 0) & 0xff;
    const bool is_numeric = kind >= MAT_C_DOUBLE && kind <= MAT_C_UINT64;
    double count = 1;
    double longest = 0;
    for (size_t at = 0; at + 4 <= shape.start.size(); at += 4) {
      count *= static_cast<double>(Word(shape.start, at));
      longest = std::max(longest, static_cast<double>(Word(shape.start, at)));
    }
    if (depth == 0) {
      is_passed_over_ = is_numeric && count > kMaxGlance &&
                        (longest > static_cast<double>(limits_.max_taps) ||
                         count - longest > static_cast<double>(limits_.max_values));
      if (is_passed_over_) return absl::OkStatus();
      if ((budget_ -= size) < 0) {
        return BadInput(
            "unpacks to more than {} MiB, which is beyond the server's limit (its "
            "--max-filter-values); save the taps alone",
            MaxBytes() >> 20);
      }
    }
    if (is_numeric && count > 0) {
      RETURN_IF_ERROR(CheckNumbers(bytes, end, count));
      if ((Word(flags.start, 0) & MAT_F_COMPLEX) != 0) {
        RETURN_IF_ERROR(CheckNumbers(bytes, end, count));
      }
    } else if (kind == MAT_C_CELL || kind == MAT_C_STRUCT) {
      RETURN_IF_ERROR(CheckMembers(bytes, end, count, kind == MAT_C_STRUCT, depth));
    }
    return bytes.SkipTo(end);
  }

  absl::Status CheckNumbers(VariableBytes& bytes, int64_t end, double count) const {
    // By their type, from MAT_T_UNKNOWN to MAT_T_UINT64.
    constexpr std::array<int, 14> kSizes = {0, 1, 1, 2, 2, 4, 4, 4, 0, 8, 0, 0, 8, 8};
    ASSIGN_OR_RETURN(const Element data, ReadPart(bytes, end));
    const bool fits = data.size > 0 && data.type < std::ssize(kSizes) &&
                      count * kSizes[data.type] == static_cast<double>(data.size);
    return fits ? absl::OkStatus() : Damaged();
  }

  absl::Status CheckMembers(VariableBytes& bytes, int64_t end, double count, bool has_fields,
                            size_t depth) {
    if (has_fields) {
      ASSIGN_OR_RETURN(const Element name_length, ReadPart(bytes, end));
      ASSIGN_OR_RETURN(const Element names, ReadPart(bytes, end));
      const int64_t length = name_length.size == 4 ? Word(name_length.start, 0) : 0;
      const int64_t field_count = length > 0 ? names.size / length : 0;
      count *= static_cast<double>(field_count);
    }
    for (; count > 0; --count) RETURN_IF_ERROR(CheckArray(bytes, depth + 1));
    return absl::OkStatus();
  }

  ByteOrder order_;
  TapLimits limits_;
  int64_t budget_;  // The bytes that may still be unpacked.
  size_t array_count_ = 0;
  int64_t end_of_variable_ = 0;
  bool is_passed_over_ = false;
};

}  // namespace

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
      field(3) > 1 || field(4) < 2 || field(4) > 64) {
    return std::nullopt;
  }
  const std::string_view name = start.substr(kNameAt, field(4));
  const auto is_in_name = [](char c) { return absl::ascii_isalnum(c) || c == '_'; };
  if (!absl::ascii_isalpha(name.front()) || name.back() != 0 ||
      !std::all_of(name.begin(), name.end() - 1, is_in_name)) {
    return std::nullopt;
  }
  return kNameAt + field(4) + field(1) * field(2) * (1 + field(3)) * kSizes[type / 10];
}

absl::Status CheckMat4(int descriptor) {
  const int64_t file_size = SizeOfFile(descriptor);
  std::array<char, 128> start{};
  for (int64_t at = 0; at < file_size;) {
    const size_t count = std::max<ssize_t>(0, pread(descriptor, start.data(), start.size(), at));
    const std::optional<int64_t> size = SizeOfMat4Variable({start.data(), count});
    if (!size || *size > file_size - at) return BadInput("is damaged or cut short");
    at += *size;
  }
  return absl::OkStatus();
}

absl::Status CheckMat5(int descriptor, const TapLimits& limits) {
  const int64_t file_size = SizeOfFile(descriptor);
  std::string tag(kTagBytes, 0);
  const auto read_tag = [&](int64_t at) {
    return pread(descriptor, tag.data(), tag.size(), at) == kTagBytes;
  };
  if (!read_tag(kMatHeaderBytes - kTagBytes)) return BadInput("is cut short");
  StructureChecker checker(tag.ends_with("MI") ? ByteOrder::kBig : ByteOrder::kLittle, limits);
  for (int64_t at = kMatHeaderBytes; at < file_size;) {
    const int64_t size = kTagBytes + (read_tag(at) ? checker.Word(tag, 4) : 0);
    if (at + size > file_size) return BadInput("is cut short");
    const bool is_compressed = checker.Word(tag, 0) == MAT_T_COMPRESSED;
    const int64_t skipped = is_compressed ? kTagBytes : 0;
    VariableBytes bytes(descriptor, at + skipped, size - skipped, is_compressed);
    RETURN_IF_ERROR(checker.CheckVariable(bytes));
    at += size;
  }
  return absl::OkStatus();
}

}  // namespace faltung::filters
