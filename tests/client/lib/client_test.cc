// The C++ library against a real server on loopback.

#include "faltung/client.h"

#include <spdlog/spdlog.h>

#include <atomic>
#include <cmath>
#include <limits>
#include <semaphore>
#include <thread>

#include "server/server.h"
#include "tests/support/catalog_harness.h"

namespace faltung {
namespace {

using absl::StatusCode;
using testing::Fails;
using testing::IsInvalid;
using testing::Must;
using testing::Signal;

constexpr int64_t kMaxUnansweredBytes = 2 << 20;  // As stream.h promises.

v1::StreamConfig Using(const std::string& filter) {
  v1::StreamConfig config;
  config.set_filter(filter);
  return config;
}

class ClientTest : public ::testing::Test {
 protected:
  ClientTest() {
    spdlog::set_level(spdlog::level::warn);
    Must(client_.RegisterFilter("ramp", Signal{1, 2, 3}));
  }

  StreamHandlers Collect() {
    return {.on_samples = [this](Samples samples) {
      output_.insert(output_.end(), samples.As<float>().begin(), samples.As<float>().end());
      answered_.release();
      return absl::OkStatus();
    }};
  }

  testing::CatalogHarness harness_;
  std::unique_ptr<Server> server_ =
      Must(Server::Start({.listen = "127.0.0.1:0", .threads = 2}, harness_.catalog()));
  Client client_{{.address = server_->address()}};
  std::vector<float> output_;
  std::counting_semaphore<> answered_{0};
};

TEST_F(ClientTest, ConvolvesAWholeSignal) {
  EXPECT_EQ(Must(client_.Convolve(Using("ramp"), std::vector<float>{3, 4, 5, 6, 5, 4})),
            (std::vector<float>{3, 10, 22, 28, 32, 32, 23, 12}));
  EXPECT_EQ(Must(client_.Convolve(Using("ramp"), Signal{0.1})), (Signal{0.1, 0.2, 0.1 * 3}));
  EXPECT_TRUE(Must(client_.Convolve(Using("ramp"), Signal())).empty());
}

TEST_F(ClientTest, AnIdleWriterIsToldOfAnError) {
  absl::Status error;
  const auto note = [&](const absl::Status& status) {
    error = status;
    answered_.release();
  };
  Stream stream = Must(client_.OpenStream(Using("ramp"), {.on_error = note}));
  Must(stream.Switch("absent"));
  answered_.acquire();
  EXPECT_TRUE(Fails(error, StatusCode::kNotFound));
  EXPECT_EQ(stream.Finish().status(), error);
}

TEST_F(ClientTest, AnotherTokenSharesTheConnection) {
  const Client other = client_.WithToken("not one word");
  EXPECT_EQ(other.channel(), client_.channel());
  EXPECT_TRUE(IsInvalid(other.GetFilter("ramp"), {"token"}));
  EXPECT_EQ(Must(other.WithToken("").GetFilter("ramp")).name(), "ramp");
}

TEST_F(ClientTest, ManagesFiltersOfAnySize) {
  const Signal taps = testing::Random(1).Noise(3'000'000);  // More than a message holds.
  const v1::Filter filter = Must(client_.RegisterFilter(
      "big", taps, {.channel_count = 6, .input_count = 2, .sample_rate_hz = 8000}));
  EXPECT_EQ(filter.tap_count(), 500'000);
  const DownloadedFilter download = Must(client_.DownloadFilter("big"));
  EXPECT_EQ(download.taps, taps);
  EXPECT_EQ(download.filter.SerializeAsString(), filter.SerializeAsString());
  EXPECT_EQ(Must(client_.GetFilter("big")).revision(), filter.revision());
  EXPECT_TRUE(Fails(client_.RegisterFilter("big", taps), StatusCode::kAlreadyExists));
  EXPECT_TRUE(IsInvalid(client_.RegisterFilter("no name", taps), {"not a filter name"}));
  Must(client_.DeleteFilter("big"));
  EXPECT_TRUE(Fails(client_.DownloadFilter("big"), StatusCode::kNotFound));
}

TEST_F(ClientTest, SendsInlineFiltersOfAnySize) {
  for (const int tap_count : {2, 1'500'000}) {  // The second is more than a message holds.
    const Signal taps = testing::Random(1).Noise(int64_t{2} * tap_count);
    v1::StreamConfig config;
    config.mutable_inline_filter()->mutable_taps()->Add(taps.begin(), taps.end());
    config.mutable_inline_filter()->set_channel_count(2);
    const Signal output = Must(client_.Convolve(config, Signal{1}));
    ASSERT_EQ(output.size(), taps.size());
    for (size_t i = 0; i < taps.size(); ++i) ASSERT_NEAR(output[i], taps[i], 1e-13) << i;

    config.mutable_inline_filter()->set_tap_count(tap_count + 1);
    EXPECT_TRUE(IsInvalid(client_.OpenStream(config, {}), {"does not fit"}));
    config.mutable_inline_filter()->set_tap_count(0);
    config.mutable_inline_filter()->set_taps(3, NAN);
    EXPECT_TRUE(IsInvalid(client_.OpenStream(config, {}), {"frame 1, channel 1 is nan"}));
  }
  EXPECT_EQ(Must(client_.ListFilters()).size(), 1);
}

TEST_F(ClientTest, ListsMoreThanAPage) {
  for (int i = 1000; i < 2005; ++i) harness_.Add({.name = std::to_string(i)}, {1});
  const std::vector<v1::Filter> filters = Must(client_.ListFilters());
  ASSERT_EQ(filters.size(), 1006);
  EXPECT_EQ(filters[1000].name(), "2000");
}

TEST_F(ClientTest, WritingFarMoreThanFlowControlAllowsDoesNotDeadlock) {
  const std::vector<float> input(25'000'000, 1);
  size_t received = 0;
  Stream stream = Must(client_.OpenStream(Using("ramp"), {.on_samples = [&](Samples samples) {
                                            received += samples.As<float>().size();
                                            return absl::OkStatus();
                                          }}));
  Must(stream.Write(input));
  EXPECT_EQ(Must(stream.Finish()).output_frame_count(), input.size() + 2);
  EXPECT_EQ(received, input.size() + 2);
}

TEST_F(ClientTest, AWriterStaysCloseToTheAnswers) {
  constexpr int64_t kChunkBytes = 1 << 16;
  harness_.Add({.name = "long"}, testing::Random(1).Noise(500'000));
  std::atomic<int64_t> lead = 0;
  Stream stream = Must(client_.OpenStream(Using("long"), {.on_samples = [&](Samples samples) {
                                            lead -= std::ssize(samples.bytes);
                                            return absl::OkStatus();
                                          }}));
  const std::vector<float> chunk(kChunkBytes / sizeof(float), 1);
  for (int i = 0; i < 500; ++i) {
    Must(stream.Write(chunk));
    // The chunk just written comes on top, and a response that the handler has yet to count.
    ASSERT_LE(lead += kChunkBytes, kMaxUnansweredBytes + kChunkBytes + (1 << 20));
  }
}

TEST_F(ClientTest, AWriterNeverWaitsForOutputThatIsDroppedOrHeldBack) {
  constexpr int64_t kLong = kMaxUnansweredBytes;  // As frames, four times the bound.
  harness_.Add({.name = "long"}, Signal(kLong + 1, 1e-3));
  const std::vector<float> input(3 * kLong, 1);
  const auto frames_from = [&](const v1::StreamConfig& config) {
    Stream stream = Must(client_.OpenStream(config, {}));
    Must(stream.Write(input));
    return Must(stream.Finish()).output_frame_count();
  };
  v1::StreamConfig config = Using("long");
  config.set_mode(v1::OUTPUT_MODE_SAME);
  EXPECT_EQ(frames_from(config), 3 * kLong);
  config.set_mode(v1::OUTPUT_MODE_CAUSAL);
  config.set_alignment(v1::ALIGNMENT_LEAD);
  config.set_delay_frame_count(2 * kLong);
  EXPECT_EQ(frames_from(config), 3 * kLong);
  config = Using("long");
  config.set_mode(v1::OUTPUT_MODE_VALID);
  config.set_skip_frame_count(kLong);
  EXPECT_EQ(frames_from(config), kLong);
  config.set_skip_frame_count(std::numeric_limits<int64_t>::max());
  EXPECT_EQ(frames_from(config), 0);
  config = Using("ramp");
  config.mutable_framing()->set_window_size(kLong);
  config.set_output_format(v1::SAMPLE_FORMAT_S16);
  EXPECT_EQ(frames_from(config), 3 * kLong + 2);
}

TEST_F(ClientTest, SwitchesAndHearsOfIt) {
  Must(client_.RegisterFilter("flip", Signal{-1}));
  StreamHandlers handlers = Collect();
  std::vector<std::pair<int64_t, size_t>> switches;
  handlers.on_switch = [&](const v1::StreamInfo& info) {
    switches.emplace_back(info.start_frame_index(), output_.size());
    return absl::OkStatus();
  };
  Stream stream = Must(client_.OpenStream(Using("ramp"), handlers));
  EXPECT_EQ(stream.info().tap_count(), 3);
  Must(stream.Write(std::vector<float>{1, 1}));
  answered_.acquire();
  Must(stream.Switch("flip", 2));
  Must(stream.Switch("ramp", 0));
  Must(stream.Write(std::vector<float>{1, 1, 1}));
  Must(stream.Finish());
  EXPECT_EQ(output_, (std::vector<float>{1, 3, 2.5, -1, 6, 5, 3}));
  EXPECT_EQ(switches, (std::vector<std::pair<int64_t, size_t>>{{2, 2}, {4, 4}}));
}

TEST_F(ClientTest, EveryLaterCallTellsWhyTheStreamEnded) {
  EXPECT_TRUE(Fails(client_.OpenStream(Using("none"), {}), StatusCode::kNotFound));
  Stream stream = Must(client_.OpenStream(Using("ramp"), {}));
  EXPECT_TRUE(IsInvalid(stream.Write(Signal{1}), {"SAMPLE_FORMAT_F64", "SAMPLE_FORMAT_F32"}));
  EXPECT_TRUE(IsInvalid(stream.Write(std::vector<float>(50'000'000, NAN)), {"frame 0"}));
  EXPECT_TRUE(IsInvalid(stream.Switch("ramp"), {"frame 0"}));
  EXPECT_TRUE(IsInvalid(stream.Finish(), {"frame 0"}));
}

TEST_F(ClientTest, AHandlerCanEndTheStream) {
  const auto finish_with = [&](const std::function<absl::Status(Samples)>& handler) {
    Stream stream = Must(client_.OpenStream(Using("ramp"), {.on_samples = handler}));
    stream.Write(std::vector<float>(10'000'000)).IgnoreError();
    return stream.Finish();
  };
  EXPECT_TRUE(Fails(finish_with([](Samples) { return absl::DataLossError("disk"); }),
                    StatusCode::kDataLoss, {"disk"}));
  EXPECT_TRUE(Fails(finish_with([](Samples) -> absl::Status { throw std::runtime_error("oops"); }),
                    StatusCode::kUnknown, {"oops"}));
}

TEST_F(ClientTest, AStreamThatIsCutOffNeverSucceeds) {
  Stream cancelled = Must(client_.OpenStream(Using("ramp"), {}));
  Stream orphaned = Must(client_.OpenStream(Using("ramp"), {}));
  const Stream abandoned = Must(client_.OpenStream(Using("ramp"), {}));
  cancelled.Cancel();
  EXPECT_TRUE(Fails(cancelled.Finish(), StatusCode::kCancelled));
  server_.reset();
  EXPECT_TRUE(Fails(orphaned.Finish(), StatusCode::kUnavailable));
  EXPECT_TRUE(Fails(client_.GetFilter("ramp"), StatusCode::kUnavailable));
}

TEST_F(ClientTest, ConcurrentStreamsKeepToThemselves) {
  const Signal h = testing::Random(1).Noise(20'000);
  Must(client_.RegisterFilter("h", h));
  std::vector<std::jthread> threads(12);
  for (size_t seed = 0; seed < threads.size(); ++seed) {
    threads[seed] = std::jthread([&, seed] {
      testing::Random random(seed);
      const Signal x = random.Noise(12'000);
      const std::vector<float> input(x.begin(), x.end());
      Signal y;
      Stream stream = Must(client_.OpenStream(Using("h"), {.on_samples = [&](Samples samples) {
                                                y.insert(y.end(), samples.As<float>().begin(),
                                                         samples.As<float>().end());
                                                return absl::OkStatus();
                                              }}));
      const size_t chunk = random.Pick({10, 60, 400});
      for (size_t at = 0; at < input.size(); at += chunk) {
        Must(stream.Write(std::span(input).subspan(at, chunk)));
      }
      Must(stream.Finish());
      EXPECT_LE(testing::ErrorDb(y, testing::Convolve(x, h)), -120);
    });
  }
}

// The server is on a Unix socket, so that another can take its place.
class ResumingTest : public ::testing::Test {
 protected:
  ResumingTest() {
    spdlog::set_level(spdlog::level::err);
    harness_.Add({.name = "h"}, taps_);
    Restart();
  }

  void Restart() {
    server_.reset();
    server_ = Must(Server::Start({.listen = address_}, harness_.catalog()));
  }

  Stream Open(double resume_seconds) {
    const auto collect = [this](Samples samples) {
      output_.insert(output_.end(), samples.As<double>().begin(), samples.As<double>().end());
      return absl::OkStatus();
    };
    const auto note = [this](const absl::Status& loss) {
      resumed_.release();
      return absl::IsUnavailable(loss) ? absl::OkStatus() : loss;
    };
    v1::StreamConfig config = Using("h");
    config.set_input_format(v1::SAMPLE_FORMAT_F64);
    const Client client({.address = address_, .resume_seconds = resume_seconds});
    return Must(client.OpenStream(config, {.on_samples = collect, .on_resume = note}));
  }

  testing::CatalogHarness harness_;
  testing::TemporaryFolder folder_;
  std::string address_ = "unix:" + folder_ / "socket";
  Signal taps_ = testing::Random(1).Noise(300);
  std::unique_ptr<Server> server_;
  Signal output_;
  std::counting_semaphore<> resumed_{0};
};

TEST_F(ResumingTest, GoesOnWhetherTheWriterIsBusyOrIdle) {
  const Signal x = testing::Random(2).Noise(1'200'000);
  Stream stream = Open(600);
  for (size_t at = 0; at < x.size(); at += 400'000) {
    const std::jthread writer([&] { Must(stream.Write(std::span(x).subspan(at, 400'000))); });
    Restart();
    resumed_.acquire();
  }
  Restart();
  resumed_.acquire();
  EXPECT_EQ(Must(stream.Finish()).input_frame_count(), x.size());
  EXPECT_LE(testing::ErrorDb(output_, testing::Convolve(x, taps_)), -280);
}

TEST_F(ResumingTest, SaysSoIfTheRevisionIsGone) {
  Stream stream = Open(600);
  harness_.Add({.name = "h"}, {1});
  Restart();
  EXPECT_TRUE(
      Fails(stream.Finish(), StatusCode::kFailedPrecondition, {"cannot resume", "revision"}));
}

TEST_F(ResumingTest, GivesUpInTimeOrWhenItIsCancelled) {
  Stream impatient = Open(0.05);
  Stream patient = Open(1e6);
  server_.reset();
  EXPECT_TRUE(Fails(impatient.Finish(), StatusCode::kUnavailable, {"within 0.05 seconds"}));
  patient.Cancel();
  EXPECT_TRUE(Fails(patient.Finish(), StatusCode::kCancelled));
}

}  // namespace
}  // namespace faltung
