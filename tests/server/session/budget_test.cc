// Streams against the memory budget. steady_state_test.cc checks that the estimates suffice.

#include <gmock/gmock.h>

#include <array>
#include <optional>

#include "tests/support/stream_harness.h"

namespace faltung::session {
namespace {

using absl::StatusCode;
using testing::Fails;
using testing::Must;
using testing::Signal;
using testing::TestStream;

class BudgetTest : public ::testing::Test, public testing::StreamHarness {
 protected:
  BudgetTest() : StreamHarness({.max_memory_bytes = 16 << 20}) {
    Add({.name = "short", .sample_rate_hz = 100}, {1, 2});
    Add({.name = "long"}, Signal(100'000, 1));
  }

  // Beside what the cache would give up.
  int64_t held_bytes() { return memory().used() - cache().counts().bytes; }
};

TEST_F(BudgetTest, EveryWayToAskForMuchIsRefusedAndLeavesNothing) {
  const int64_t before = held_bytes();
  const std::vector<std::pair<StreamConfig, const char*>> cases = {
      {{.filter = "short", .history_frame_count = 1 << 23}, "history"},
      {{.filter = "long", .channel_count = 20}, "convolver"},
      {{.filter = "short", .sample_rate_hz = 1e6, .resample_filter = true}, "resampling"},
      {{.filter = "short",
        .channel_count = 64,
        .input_format = dsp::SampleFormat::kF64,
        .down_factor = 4096},
       "history"},
      {{.filter = "long", .channel_count = 64, .down_factor = 50}, "rate change"},
      {{.filter = "short", .framing = Framing{1 << 24}}, "framing's buffers"},
      {{.filter = "short", .framing = Framing{.window_size = 1024, .fft_size = 1 << 24}},
       "framing's buffers"},
      {{.filter = "short", .framing = Framing{.window_size = 1024, .fft_size = 50 * 9973}},
       "FFT plan"}};
  for (const auto& [config, purpose] : cases) {
    EXPECT_TRUE(Fails(Open(config), StatusCode::kResourceExhausted,
                      {purpose, "16777216", "--max-memory-bytes"}));
    EXPECT_EQ(held_bytes(), before) << purpose;
  }
  EXPECT_TRUE(Fails(Build({.name = "huge", .tap_count = 1 << 22}, {}),
                    StatusCode::kResourceExhausted, {"the filter's taps"}));
}

TEST_F(BudgetTest, AnInlineFilterCountsWhileItSounds) {
  const int64_t before = memory().used();
  const int64_t cached = cache().counts().bytes;
  TestStream stream =
      Must(Open({.sample_rate_hz = 200,
                 .resample_filter = true,
                 .inline_filter = Must(Build({.sample_rate_hz = 100}, Signal(20'000, 1)))}));
  const int64_t while_open = memory().used();
  EXPECT_GT(while_open - before, 40'000 * (sizeof(double) + 2 * sizeof(float)));
  EXPECT_EQ(cache().counts().bytes, cached);
  EXPECT_TRUE(Fails(Build({}, Signal(3'000'000, 1)), StatusCode::kResourceExhausted,
                    {"the filter's taps"}));

  Add({.name = "any"}, {1});
  Must(stream.Switch({"any", 0}));
  RunBackgroundJobs();
  EXPECT_LT(memory().used(), while_open - 40'000 * (sizeof(double) + sizeof(float)));
}

TEST_F(BudgetTest, OpenStreamsGoOnWhenItIsFull) {
  const std::array users = {memory().CountUser(), memory().CountUser()};
  std::vector<TestStream> streams;
  for (const char* filter : {"long", "short"}) {
    for (auto stream = Open({.filter = filter}); stream.ok(); stream = Open({.filter = filter})) {
      streams.push_back(*std::move(stream));
    }
  }
  // New streams have left an eighth for switches, and these use it up.
  EXPECT_NEAR(memory().used(), 14 << 20, 1 << 18);
  int switched = 0;
  while (streams.rbegin()[switched].Switch({"long"}).ok()) ++switched;
  EXPECT_GT(switched, 0);

  // These chunks call for another plan, for which there is no room.
  for (int i = 0; i < 100; ++i) {
    Must(streams[0].Write({1}));
    RunBackgroundJobs();
  }
  EXPECT_NEAR(streams[0].output().back(), 100, 1e-3);
  // A switch that has failed leaves its stream as it was, and can be tried again.
  TestStream refused = std::move(streams.rbegin()[switched]);
  EXPECT_TRUE(Fails(refused.Switch({"long"}), StatusCode::kResourceExhausted, {"retry after"}));
  streams.clear();
  RunBackgroundJobs();
  EXPECT_TRUE(refused.Switch({"long"}).ok());
  EXPECT_TRUE(Open({.filter = "long"}).ok());
}

TEST_F(BudgetTest, ATenantPaysOnceForWhatItsStreamsShareAndOnlyWhileTheyDo) {
  Tenant tenant("studio");
  const StreamConfig config = {.filter = "long", .tenant = &tenant};
  std::optional<TestStream> first = Must(Open(config));
  const int64_t one = tenant.memory().used();
  std::optional<TestStream> second = Must(Open(config));
  EXPECT_GT(2 * one - tenant.memory().used(), 100'000 * (sizeof(double) + 2 * sizeof(float)));

  tenant.set_limits({.max_memory_bytes = tenant.memory().used() + (1 << 20)});
  for (StreamConfig more :
       {config, StreamConfig{.filter = "short", .sample_rate_hz = 2e4, .resample_filter = true},
        StreamConfig{.filter = "short", .framing = Framing{1 << 16}}}) {
    more.tenant = &tenant;
    EXPECT_TRUE(Fails(Open(more), StatusCode::kResourceExhausted, {"the tenant \"studio\""}));
    more.tenant = nullptr;
    EXPECT_TRUE(Open(more).ok());
  }
  first.reset();
  second.reset();
  EXPECT_EQ(tenant.memory().used(), 0);
}

// Planned as it is, this size would take a second, and more than 250 MB.
TEST(Planning, ALargePrimeFftSizeCostsWhatAFastOneDoes) {
  testing::StreamHarness harness({.max_memory_bytes = 128 << 20});
  harness.Add({.name = "h"}, {1, 2});
  const Signal output = Must(harness.Run(
      {.filter = "h", .framing = Framing{.window_size = 1024, .fft_size = 2'000'003}}, {3, 4}));
  EXPECT_THAT(output, ::testing::Pointwise(::testing::DoubleNear(1e-4), Signal{3, 10, 8}));
}

}  // namespace
}  // namespace faltung::session
