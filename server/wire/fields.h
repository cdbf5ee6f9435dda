// Walks over the fields of a serialized protobuf message, without copying it or parsing it into
// memory. The message may lie in several pieces, as gRPC has received it.

#pragma once

#include <absl/container/inlined_vector.h>
#include <google/protobuf/descriptor.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

namespace faltung::wire {

using Piece = std::span<const std::byte>;
using Pieces = absl::InlinedVector<Piece, 2>;

// A view of consecutive bytes within some pieces, which must outlive the view.
class ByteRange {
 public:
  ByteRange() = default;
  explicit ByteRange(std::span<const Piece> pieces);

  int64_t size() const { return size_; }
  // Removes the first `count` bytes, which must exist, and gives them.
  ByteRange Take(int64_t count);
  std::byte TakeByte() {
    const std::byte byte = (*piece_)[offset_];
    Skip(1);
    return byte;
  }
  Pieces ToPieces() const;

 private:
  void Skip(int64_t count) {
    size_ -= count;
    offset_ += count;
    while (size_ > 0 && offset_ >= std::ssize(*piece_)) offset_ -= std::ssize(*piece_++);
  }

  const Piece* piece_ = nullptr;  // The piece with the first byte.
  int64_t offset_ = 0;            // The place of the first byte in that piece.
  int64_t size_ = 0;
};

// A field starts with its tag, which is a varint of its number and its wire type.
enum class WireType { kVarint, kFixed64, kBytes, kStartGroup, kEndGroup, kFixed32 };

constexpr uint32_t TagOf(int number, WireType type) { return number << 3 | static_cast<int>(type); }

struct Field {
  bool Is(int field_number, WireType wire_type) const {
    return number == field_number && type == wire_type;
  }

  int number = 0;  // 0 for a group and all within it. Proto3 has no groups, so they are unknown.
  WireType type = WireType::kVarint;
  int64_t size = 0;    // With the tag.
  uint64_t value = 0;  // For kVarint and kFixed64.
  ByteRange bytes;     // For kBytes.
};

class FieldReader {
 public:
  explicit FieldReader(ByteRange message) : rest_(message) {}

  // Gives nothing at the end of the message, and where the message is malformed.
  std::optional<Field> Next();
  // Whether Next has reached the end of a well-formed message.
  bool is_complete() const { return rest_.size() == 0 && open_groups_ == 0 && !has_failed_; }

 private:
  // These return false if the bytes are malformed.
  bool ReadField(Field& field);
  bool ReadVarint(uint64_t& value);
  bool ReadFixed64(uint64_t& value);
  bool ReadBytes(uint64_t size, ByteRange& bytes);
  bool ReadValue(Field& field);

  ByteRange rest_;
  int64_t open_groups_ = 0;
  bool has_failed_ = false;
};

// The parts of a message, at any depth, that take far more memory once they are parsed.
struct Census {
  int64_t unknown_bytes = 0;  // In fields that the message's type does not have.
  int64_t nested_messages = 0;
};

// Gives nothing for a malformed message. `type` must not contain itself.
std::optional<Census> TakeCensus(ByteRange message, const google::protobuf::Descriptor& type);

}  // namespace faltung::wire
