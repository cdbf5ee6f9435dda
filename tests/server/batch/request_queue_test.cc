#include "server/batch/request_queue.h"

#include <google/protobuf/text_format.h>
#include <gtest/gtest.h>

#include <optional>
#include <string>

#include "server/wire/messages.h"
#include "tests/support/manual_strand.h"
#include "tests/support/status_matchers.h"

namespace faltung::batch {
namespace {

using Kind = wire::Request::Kind;
using testing::Must;

class RequestQueueTest : public ::testing::Test {
 protected:
  // Pushes the requests of one message. Each is a StreamRequest in text format.
  void Push(std::initializer_list<std::string> requests) {
    v1::ConvolveManyRequest message;
    for (const std::string& text : requests) {
      ASSERT_TRUE(google::protobuf::TextFormat::ParseFromString(text, message.add_requests()));
    }
    grpc::ByteBuffer bytes = wire::Serialize(message);
    wire::BatchReader reader(bytes, {});
    while (auto request = Must(reader.Next()))
      queue_.Push(*std::move(request), /*can_answer=*/true);
  }

  void StartNext() { testing::Start(queue_.Next(), next_); }
  Kind Next() {
    StartNext();
    stream_.RunPosted();
    return Must(std::move(next_.value())).kind();
  }

  static std::string Chunk(size_t size) { return "samples: '" + std::string(size, 'x') + "'"; }

  testing::ManualStrand reader_;
  testing::ManualStrand stream_;
  Backlog backlog_{reader_};
  RequestQueue queue_{stream_, backlog_};
  std::optional<absl::StatusOr<wire::Request>> next_;
};

TEST_F(RequestQueueTest, StreamsOfOneIdFollowOneAnother) {
  Push({"config {}", Chunk(4), "end {}", Chunk(8), "config {}", Chunk(12)});
  ASSERT_TRUE(queue_.StartStream());
  EXPECT_EQ(Next(), Kind::kConfig);
  EXPECT_TRUE(queue_.has_end());
  EXPECT_EQ(queue_.next_chunk_bytes(), 4);
  EXPECT_EQ(Next(), Kind::kSamples);
  EXPECT_EQ(Next(), Kind::kEnd);

  ASSERT_TRUE(queue_.StartStream());
  EXPECT_EQ(Next(), Kind::kConfig);
  EXPECT_FALSE(queue_.has_end());
  EXPECT_FALSE(queue_.StartStream());
  EXPECT_EQ(backlog_.bytes(), 0);
}

TEST_F(RequestQueueTest, AWaitingStreamGetsItsChunkWithinThePush) {
  StartNext();
  EXPECT_FALSE(next_);
  Push({Chunk(4)});
  ASSERT_TRUE(next_);
  EXPECT_EQ(Must(std::move(*next_)).size(), 4);
}

TEST_F(RequestQueueTest, ARequestThatWaitsKeepsLittleMoreThanItsOwnBytes) {
  Push({Chunk(100), Chunk(1'000'000)});
  EXPECT_NEAR(backlog_.bytes(), 1'000'000, 2000);
  Next();
  Next();
  EXPECT_EQ(backlog_.bytes(), 0);
  EXPECT_EQ(backlog_.uncharged_bytes(), 0);
}

TEST_F(RequestQueueTest, AFullBacklogWakesTheReaderOnceItHasRoom) {
  for (int i = 0; i < 4; ++i) Push({Chunk(3 << 20)});
  ASSERT_TRUE(backlog_.is_full());
  const auto read = [](Strand& strand) -> Detached { co_await strand.Wait(); };
  read(reader_);
  Next();
  EXPECT_FALSE(reader_.RunPosted());
  Next();
  EXPECT_TRUE(reader_.RunPosted());
}

TEST_F(RequestQueueTest, ACancelOvertakesOnlyTheRequestsOfItsOwnStream) {
  Push({"config {}", "end {}", "config {}", Chunk(4), "cancel {}", "config {}"});
  for (const bool is_cancelled : {false, true, false}) {
    ASSERT_TRUE(queue_.StartStream());
    Next();
    EXPECT_EQ(absl::IsCancelled(queue_.CheckWanted()), is_cancelled);
  }
  Push({Chunk(4), "cancel {}"});
  EXPECT_TRUE(absl::IsCancelled(queue_.CheckWanted()));
}

TEST_F(RequestQueueTest, OnlyAWaitingStreamThatIsNotKeptOpenTimesOut) {
  const absl::Status idle = absl::DeadlineExceededError("idle");
  const auto long_ago = Clock::time_point::min();
  const auto far_ahead = Clock::time_point::max();
  queue_.TimeOut(far_ahead, idle);
  StartNext();
  queue_.TimeOut(long_ago, idle);
  EXPECT_FALSE(stream_.RunPosted() || next_);
  queue_.TimeOut(far_ahead, idle);
  stream_.RunPosted();
  EXPECT_EQ(next_.value().status(), idle);

  queue_.StartStream();
  queue_.set_kept_open(true);
  StartNext();
  queue_.TimeOut(far_ahead, idle);
  EXPECT_FALSE(stream_.RunPosted());
  queue_.Close(absl::OkStatus());
  stream_.RunPosted();
  EXPECT_EQ(Must(std::move(next_.value())).kind(), Kind::kEnd);
}

TEST_F(RequestQueueTest, AFailedCallStartsNoFurtherStream) {
  Push({"config {}", "end {}"});
  queue_.Close(absl::UnavailableError("gone"));
  EXPECT_TRUE(absl::IsUnavailable(queue_.CheckWanted()));
  EXPECT_FALSE(queue_.StartStream());
}

}  // namespace
}  // namespace faltung::batch
