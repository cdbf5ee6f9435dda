#include "server/wire/fields.h"

#include <gtest/gtest.h>

#include <string>

#include "faltung/v1/faltung.pb.h"

namespace faltung::wire {
namespace {

using namespace std::string_literals;

// Each byte is a piece of its own, after an empty one.
template <typename Message>
std::optional<int64_t> Count(const std::string& bytes) {
  Pieces pieces;
  for (const char& byte : bytes)
    pieces.insert(pieces.end(), {Piece(), std::as_bytes(std::span(&byte, 1))});
  const std::optional<Census> census = TakeCensus(ByteRange(pieces), *Message::descriptor());
  return census ? std::optional(census->unknown_bytes) : std::nullopt;
}

// Protobuf's own answer: what the parsed message loses with its unknown fields.
template <typename Message>
void ExpectCount(const std::string& bytes, int64_t expected) {
  Message message;
  ASSERT_TRUE(message.ParseFromString(bytes));
  const size_t before = message.ByteSizeLong();
  message.DiscardUnknownFields();
  EXPECT_EQ(before - message.ByteSizeLong(), expected);
  EXPECT_EQ(Count<Message>(bytes), expected);
}

TEST(UnknownBytes, IsZeroForKnownFieldsOfEveryKind) {
  v1::RegisterFilterRequest request;
  request.set_name("h");
  request.add_taps(1);
  request.set_channel_count(-1);
  request.set_sample_rate_hz(8000);
  request.set_replace(true);
  const char unpacked_tap = v1::RegisterFilterRequest::kTapsFieldNumber << 3 | 1;
  ExpectCount<v1::RegisterFilterRequest>(request.SerializeAsString() + unpacked_tap + "12345678",
                                         0);
}

TEST(UnknownBytes, CountsEveryWireTypeAtAnyDepth) {
  // Field 1000 as a varint, 8 bytes, a string, 4 bytes, and a group around a valid field 1.
  for (const std::string& field : {"\xc0\x3e\x81\x01"s, "\xc1\x3e--------"s, "\xc2\x3e\x03---"s,
                                   "\xc5\x3e----"s, "\xc3\x3e\x0a\x00\xc4\x3e"s}) {
    const std::string config = "\x0a"s + static_cast<char>(field.size()) + field;
    ExpectCount<v1::ConvolveRequest>(field, std::ssize(field));
    ExpectCount<v1::ConvolveRequest>(std::string(field).append(config).append(field),
                                     3 * std::ssize(field));
  }
}

TEST(UnknownBytes, CountsAKnownNumberWithAnotherWireType) {
  ExpectCount<v1::ConvolveRequest>("\x08\x01", 2);
}

TEST(UnknownBytes, GivesNothingForWhatProtobufCannotParse) {
  // A bad wire type, field 0, a cut varint, a cut nested message, and groups that do not close.
  for (const std::string& bytes :
       {"\x78\x01\x7f"s, "\x00\x00"s, "\x78\x81"s, "\x0a\x03\x78\x01"s, "\x7b"s, "\x7c"s}) {
    EXPECT_FALSE(v1::ConvolveRequest().ParseFromString(bytes));
    EXPECT_EQ(Count<v1::ConvolveRequest>(bytes), std::nullopt);
  }
}

}  // namespace
}  // namespace faltung::wire
