// The tester frames its samples by hand, so that it neither copies nor parses them.

#pragma once

#include <google/protobuf/io/coded_stream.h>

#include <array>
#include <cstdint>
#include <string>

namespace faltung::load {

constexpr uint32_t TagOfVarint(int field_number) { return field_number << 3; }
constexpr uint32_t TagOfBytes(int field_number) { return field_number << 3 | 2; }

// A tag and a varint, which is the field's value or its length.
inline std::string FieldStart(uint32_t tag, uint64_t value) {
  using google::protobuf::io::CodedOutputStream;
  std::array<uint8_t, 16> bytes{};
  uint8_t* const end = CodedOutputStream::WriteVarint64ToArray(
      value, CodedOutputStream::WriteTagToArray(tag, bytes.data()));
  return {bytes.data(), end};
}

// What comes before the content of a field of `size` bytes.
inline std::string BytesHeader(int field_number, size_t size) {
  return FieldStart(TagOfBytes(field_number), size);
}

}  // namespace faltung::load
