#include "server/services/unknown_fields.h"

namespace faltung::services {
namespace {

using google::protobuf::FieldDescriptor;
using google::protobuf::io::CodedInputStream;

// The low three bits of a tag. The other bits are the field's number.
enum class WireType { kVarint, kFixed64, kLengthDelimited, kStartGroup, kEndGroup, kFixed32 };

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
      return WireType::kLengthDelimited;
    default:
      return WireType::kVarint;
  }
}

// Protobuf keeps a field that comes with another wire type as an unknown one.
bool Accepts(const FieldDescriptor& field, WireType wire_type) {
  return wire_type == WireTypeOf(field) ||
         (field.is_packable() && wire_type == WireType::kLengthDelimited);
}

// Skips what follows a tag. False means that it is malformed.
bool SkipValue(CodedInputStream& in, WireType wire_type) {
  uint64_t varint = 0;
  int length = 0;
  switch (wire_type) {
    case WireType::kVarint:
      return in.ReadVarint64(&varint);
    case WireType::kFixed64:
      return in.Skip(sizeof(uint64_t));
    case WireType::kFixed32:
      return in.Skip(sizeof(uint32_t));
    case WireType::kLengthDelimited:
      return in.ReadVarintSizeAsInt(&length) && in.Skip(length);
    case WireType::kStartGroup:
    case WireType::kEndGroup:
      return true;
  }
  return false;
}

}  // namespace

int64_t CountUnknownBytes(CodedInputStream& in, const google::protobuf::Descriptor& type) {
  int64_t count = 0;
  int open_groups = 0;  // Proto3 has no groups, so everything inside one is unknown.
  for (int start = in.CurrentPosition(); const uint32_t tag = in.ReadTag();
       start = in.CurrentPosition()) {
    const auto wire_type = static_cast<WireType>(tag & 7);
    const FieldDescriptor* field = type.FindFieldByNumber(static_cast<int>(tag >> 3));
    const bool is_known = open_groups == 0 && field != nullptr && Accepts(*field, wire_type);
    if (is_known && field->message_type() != nullptr) {
      const CodedInputStream::Limit outer = in.ReadLengthAndPushLimit();
      count += CountUnknownBytes(in, *field->message_type());
      in.PopLimit(outer);
      continue;
    }
    if (wire_type == WireType::kStartGroup) ++open_groups;
    if (wire_type == WireType::kEndGroup) --open_groups;
    const bool is_whole = SkipValue(in, wire_type);
    if (!is_known) count += in.CurrentPosition() - start;
    if (!is_whole) break;
  }
  return count;
}

}  // namespace faltung::services
