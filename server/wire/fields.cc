#include "server/wire/fields.h"

#include <algorithm>

namespace faltung::wire {
namespace {

using google::protobuf::FieldDescriptor;

WireType WireTypeOf(const FieldDescriptor& field) {
  switch (field.type()) {
    case FieldDescriptor::TYPE_DOUBLE:
    case FieldDescriptor::TYPE_FIXED64:
    case FieldDescriptor::TYPE_SFIXED64:
      return WireType::kFixed64;
    case FieldDescriptor::TYPE_FLOAT:
    case FieldDescriptor::TYPE_FIXED32:
    case FieldDescriptor::TYPE_SFIXED32:
      return WireType::kFixed32;
    case FieldDescriptor::TYPE_STRING:
    case FieldDescriptor::TYPE_BYTES:
    case FieldDescriptor::TYPE_MESSAGE:
      return WireType::kBytes;
    default:
      return WireType::kVarint;
  }
}

// Protobuf keeps a field that comes with another wire type as an unknown one.
bool Accepts(const FieldDescriptor& field, WireType wire_type) {
  return wire_type == WireTypeOf(field) || (field.is_packable() && wire_type == WireType::kBytes);
}

}  // namespace

ByteRange::ByteRange(std::span<const Piece> pieces) : piece_(pieces.data()) {
  for (const Piece piece : pieces) size_ += std::ssize(piece);
  Skip(0);
}

ByteRange ByteRange::Take(int64_t count) {
  ByteRange first = *this;
  first.size_ = count;
  Skip(count);
  return first;
}

Pieces ByteRange::ToPieces() const {
  Pieces pieces;
  for (ByteRange rest = *this; rest.size_ > 0; rest.Take(std::ssize(pieces.back()))) {
    const Piece piece = rest.piece_->subspan(rest.offset_);
    pieces.push_back(piece.first(std::min(std::ssize(piece), rest.size_)));
  }
  return pieces;
}

// A scene's chunk has thousands of small fields. So the result is built in its place, and numbers
// are gathered in local variables, which the compiler knows not to be part of `rest_`.
std::optional<Field> FieldReader::Next() {
  std::optional<Field> field;
  if (rest_.size() == 0 || has_failed_) return field;
  has_failed_ = !ReadField(field.emplace());
  if (has_failed_) field.reset();
  return field;
}

bool FieldReader::ReadField(Field& field) {
  const int64_t size_before = rest_.size();
  uint64_t tag = 0;
  if (!ReadVarint(tag)) return false;
  field.number = static_cast<int>(static_cast<uint32_t>(tag) >> 3);
  field.type = static_cast<WireType>(tag & 7);
  if (field.number == 0 || !ReadValue(field)) return false;
  if (open_groups_ > 0 || field.type == WireType::kEndGroup) field.number = 0;
  field.size = size_before - rest_.size();
  return true;
}

bool FieldReader::ReadVarint(uint64_t& value) {
  uint64_t bits = 0;
  for (int shift = 0; shift < 64 && rest_.size() > 0; shift += 7) {
    const auto byte = std::to_integer<uint64_t>(rest_.TakeByte());
    bits |= (byte & 0x7f) << shift;
    if (byte >= 0x80) continue;
    value = bits;
    return true;
  }
  return false;
}

bool FieldReader::ReadFixed64(uint64_t& value) {
  if (rest_.size() < 8) return false;
  ByteRange bytes = rest_.Take(8);
  uint64_t bits = 0;
  for (int shift = 0; shift < 64; shift += 8) {
    bits |= std::to_integer<uint64_t>(bytes.TakeByte()) << shift;
  }
  value = bits;
  return true;
}

bool FieldReader::ReadBytes(uint64_t size, ByteRange& bytes) {
  if (size > static_cast<uint64_t>(rest_.size())) return false;
  bytes = rest_.Take(static_cast<int64_t>(size));
  return true;
}

bool FieldReader::ReadValue(Field& field) {
  switch (field.type) {
    case WireType::kVarint:
      return ReadVarint(field.value);
    case WireType::kFixed64:
      return ReadFixed64(field.value);
    case WireType::kFixed32:
      return ReadBytes(sizeof(uint32_t), field.bytes);
    case WireType::kBytes:
      return ReadVarint(field.value) && ReadBytes(field.value, field.bytes);
    case WireType::kStartGroup:
      ++open_groups_;
      return true;
    case WireType::kEndGroup:
      return --open_groups_ >= 0;
  }
  return false;
}

std::optional<Census> TakeCensus(ByteRange message, const google::protobuf::Descriptor& type) {
  Census census;
  FieldReader reader(message);
  while (const std::optional<Field> field = reader.Next()) {
    const FieldDescriptor* known = type.FindFieldByNumber(field->number);
    if (known == nullptr || !Accepts(*known, field->type)) {
      census.unknown_bytes += field->size;
    } else if (known->message_type() != nullptr) {
      const std::optional<Census> nested = TakeCensus(field->bytes, *known->message_type());
      if (!nested) return std::nullopt;
      census.unknown_bytes += nested->unknown_bytes;
      census.nested_messages += 1 + nested->nested_messages;
    }
  }
  return reader.is_complete() ? std::optional(census) : std::nullopt;
}

}  // namespace faltung::wire
