#include "server/batch/outbox.h"

#include <gtest/gtest.h>

#include <optional>
#include <string>

#include "tests/support/manual_strand.h"

namespace faltung::batch {
namespace {

class OutboxTest : public ::testing::Test {
 protected:
  // Returns whether the stream could go on without waiting.
  bool Send(const std::string& response, bool must_wait = false) {
    testing::Start(outbox_.Send(grpc::Slice(response), stream_, must_wait), sent_);
    return sent_.has_value();
  }

  std::string TakeMessage() {
    grpc::Slice whole;
    EXPECT_TRUE(outbox_.TakeMessage().DumpToSingleSlice(&whole).ok());
    return {whole.begin(), whole.end()};
  }

  testing::ManualStrand sender_;
  testing::ManualStrand stream_;
  rpc::ClientPace pace_;  // It allows 256 KiB.
  Outbox outbox_{sender_, pace_};
  std::optional<absl::Status> sent_;
};

TEST_F(OutboxTest, JoinsWhatHasGatheredIntoOneMessage) {
  const std::string half(128 << 10, 'x');
  EXPECT_TRUE(Send("ab"));
  EXPECT_FALSE(outbox_.can_send_plenty());
  EXPECT_TRUE(Send(half));
  EXPECT_TRUE(outbox_.can_send_plenty());
  EXPECT_EQ(TakeMessage(), "ab" + half);
  EXPECT_TRUE(Send(half));
  EXPECT_FALSE(outbox_.can_send_plenty());
  EXPECT_EQ(outbox_.bytes(), 2 + 2 * half.size());
  outbox_.NoteSent();
  EXPECT_EQ(TakeMessage(), half);
  outbox_.NoteSent();
  EXPECT_EQ(outbox_.bytes(), 0);
  EXPECT_EQ(outbox_.uncharged_bytes(), 0);
}

TEST_F(OutboxTest, AStreamPastTheLimitWaitsUntilItsOwnResponseHasGone) {
  EXPECT_TRUE(Send(std::string(700'000, 'a')));
  EXPECT_FALSE(Send(std::string(700'000, 'b')));
  EXPECT_EQ(TakeMessage().size(), 700'000) << "a message has at most 1 MiB";
  outbox_.NoteSent();
  EXPECT_FALSE(stream_.RunPosted());
  EXPECT_EQ(TakeMessage().back(), 'b');
  outbox_.NoteSent();
  stream_.RunPosted();
  EXPECT_EQ(sent_, absl::OkStatus());
}

TEST_F(OutboxTest, AFailureReachesWaitingAndLaterStreams) {
  const absl::Status gone = absl::CancelledError("gone");
  EXPECT_FALSE(Send("a", /*must_wait=*/true));
  TakeMessage();
  outbox_.Fail(gone);
  stream_.RunPosted();
  EXPECT_EQ(sent_, gone);
  Send("b");
  EXPECT_EQ(sent_, gone);
  EXPECT_EQ(outbox_.bytes(), 0);
}

}  // namespace
}  // namespace faltung::batch
