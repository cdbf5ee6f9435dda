#include "server/services/unknown_fields.h"

#include <gtest/gtest.h>

#include <string>

#include "faltung/v1/faltung.pb.h"

namespace faltung::services {
namespace {

using namespace std::string_literals;

template <typename Message>
int64_t Count(const std::string& bytes) {
  google::protobuf::io::CodedInputStream in(reinterpret_cast<const uint8_t*>(bytes.data()),
                                            static_cast<int>(bytes.size()));
  return CountUnknownBytes(in, *Message::descriptor());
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

TEST(CountUnknownBytes, IsZeroForKnownFieldsOfEveryKind) {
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

TEST(CountUnknownBytes, CountsEveryWireTypeAtAnyDepth) {
  // Field 1000 as a varint, 8 bytes, a string, 4 bytes, and a group around a valid field 1.
  for (const std::string& field : {"\xc0\x3e\x81\x01"s, "\xc1\x3e--------"s, "\xc2\x3e\x03---"s,
                                   "\xc5\x3e----"s, "\xc3\x3e\x0a\x00\xc4\x3e"s}) {
    const std::string config = "\x0a"s + static_cast<char>(field.size()) + field;
    ExpectCount<v1::ConvolveRequest>(field, std::ssize(field));
    ExpectCount<v1::ConvolveRequest>(std::string(field).append(config).append(field),
                                     3 * std::ssize(field));
  }
}

TEST(CountUnknownBytes, CountsAKnownNumberWithAnotherWireType) {
  ExpectCount<v1::ConvolveRequest>("\x08\x01", 2);
}

TEST(CountUnknownBytes, StopsAtAMalformedField) {
  EXPECT_EQ(Count<v1::ConvolveRequest>("\x78\x01\x7f\x78\x01"), 3);
}

}  // namespace
}  // namespace faltung::services
