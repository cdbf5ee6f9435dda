// The library's Batch against a real server. That is on a Unix socket, so that another can take its
// place.

#include <spdlog/spdlog.h>

#include <cmath>
#include <deque>
#include <semaphore>

#include "faltung/client.h"
#include "server/server.h"
#include "tests/support/catalog_harness.h"

namespace faltung {
namespace {

using absl::StatusCode;
using testing::Fails;
using testing::Must;
using testing::Signal;

class BatchTest : public ::testing::Test {
 protected:
  struct Voice {
    Batch::Id id = 0;
    Signal input;
    Signal output;
    int opens = 0;
    int resumes = 0;
    std::vector<int64_t> switches;
    absl::StatusOr<v1::StreamSummary> end;
  };

  BatchTest() {
    spdlog::set_level(spdlog::level::err);
    harness_.Add({.name = "h"}, taps_);
    harness_.Add({.name = "twice"}, {2});
    Restart();
  }

  void Restart(int64_t max_streams = 4096) {
    server_.reset();
    server_ =
        Must(Server::Start({.listen = address_, .max_streams = max_streams}, harness_.catalog()));
  }

  Batch OpenBatch(double resume_seconds = 0) {
    return Client({.address = address_, .resume_seconds = resume_seconds}).OpenBatch();
  }

  Voice& Open(Batch& batch, const std::string& filter, const Signal& inline_taps = {}) {
    Voice& voice = voices_.emplace_back();
    v1::StreamConfig config;
    config.set_filter(filter);
    if (filter.empty()) {
      config.mutable_inline_filter()->mutable_taps()->Add(inline_taps.begin(), inline_taps.end());
    }
    config.set_input_format(v1::SAMPLE_FORMAT_F64);
    const auto count = [this](int& number) {
      return [this, &number](const auto& /*news*/) {
        ++number;
        started_.release();
        return absl::OkStatus();
      };
    };
    voice.id = batch.Open(config, {.on_open = count(voice.opens),
                                   .on_samples =
                                       [&voice](Samples samples) {
                                         const auto values = samples.As<double>();
                                         voice.output.insert(voice.output.end(), values.begin(),
                                                             values.end());
                                         return absl::OkStatus();
                                       },
                                   .on_switch =
                                       [&voice](const v1::StreamInfo& info) {
                                         voice.switches.push_back(info.start_frame_index());
                                         return absl::OkStatus();
                                       },
                                   .on_resume = count(voice.resumes),
                                   .on_end = [&voice](const auto& end) { voice.end = end; }});
    return voice;
  }

  void WriteNoise(Batch& batch, Voice& voice, int64_t frames) {
    const Signal chunk = random_.Noise(frames);
    voice.input.insert(voice.input.end(), chunk.begin(), chunk.end());
    Must(batch.Write(voice.id, chunk));
  }

  // For opens and resumes.
  void AwaitStarts(int count) {
    for (int i = 0; i < count; ++i) started_.acquire();
  }

  static void ExpectWhole(const Voice& voice, const Signal& taps) {
    ASSERT_EQ(voice.end.status(), absl::OkStatus());
    EXPECT_EQ(voice.end->input_frame_count(), voice.input.size());
    EXPECT_EQ(voice.opens, 1);
    EXPECT_LE(testing::ErrorDb(voice.output, testing::Convolve(voice.input, taps)), -280);
  }

  testing::Random random_{1};
  testing::CatalogHarness harness_;
  testing::TemporaryFolder folder_;
  std::string address_ = "unix:" + folder_ / "socket";
  Signal taps_ = random_.Noise(100);
  std::unique_ptr<Server> server_;
  std::deque<Voice> voices_;
  std::counting_semaphore<> started_{0};
};

TEST_F(BatchTest, CarriesThousandsOfClipsAndOneOfManyMessages) {
  Batch batch = OpenBatch();
  for (int i = 0; i < 5000; ++i) {
    Voice& voice = Open(batch, "h");
    WriteNoise(batch, voice, i == 7 ? 1'500'000 : random_.Between(1, 200));
    batch.End(voice.id);
  }
  Must(batch.Finish());
  for (const Voice& voice : voices_) ExpectWhole(voice, taps_);
}

TEST_F(BatchTest, EachStreamEndsByItself) {
  Batch batch = OpenBatch();
  Signal long_taps(300'000);  // More than goes into one request.
  long_taps.back() = 1;
  Voice& good = Open(batch, "", long_taps);
  const Voice& unknown = Open(batch, "none");
  const Voice& misnamed = Open(batch, "\xff");
  const Voice& poisoned = Open(batch, "h");
  const Voice& cancelled = Open(batch, "h");
  EXPECT_TRUE(testing::IsInvalid(batch.Write(good.id, std::vector<float>{1}), {"F32", "F64"}));
  Must(batch.Write(poisoned.id, Signal{NAN}));
  WriteNoise(batch, good, 10);
  batch.Flush();
  AwaitStarts(3);
  batch.Cancel(cancelled.id);
  absl::Status refused;
  v1::StreamConfig config;
  config.set_filter("h");
  batch.Open(config, {.on_open = [](const auto&) { return absl::DataLossError("disk"); },
                      .on_end = [&](const auto& end) { refused = end.status(); }});

  EXPECT_FALSE(batch.Finish().ok());
  ExpectWhole(good, long_taps);
  EXPECT_TRUE(Fails(unknown.end, StatusCode::kNotFound));
  EXPECT_TRUE(testing::IsInvalid(misnamed.end, {"name"}));
  EXPECT_TRUE(testing::IsInvalid(poisoned.end, {"frame 0"}));
  EXPECT_TRUE(Fails(cancelled.end, StatusCode::kCancelled));
  EXPECT_EQ(refused, absl::DataLossError("disk"));
  EXPECT_TRUE(Fails(batch.Write(good.id, Signal{1}), StatusCode::kFailedPrecondition));
  Must(batch.Finish());
}

TEST_F(BatchTest, StreamsResumeOnAnotherServerWhateverTheirState) {
  Batch batch = OpenBatch(600);
  for (int i = 0; i < 20; ++i) Open(batch, i % 2 == 0 ? "h" : "", taps_);
  Voice& switching = Open(batch, "twice");
  Must(batch.Write(switching.id, Signal{1, 1}));
  Must(batch.Switch(switching.id, "h", 0));
  batch.Flush();
  AwaitStarts(21);
  for (int round = 0; round < 3; ++round) {
    for (int i = 0; i < 20; ++i) WriteNoise(batch, voices_[i], random_.LogBetween(1, 30'000));
    batch.Flush();
    Restart();
    AwaitStarts(21);
  }
  server_.reset();
  Voice& late = Open(batch, "h");
  WriteNoise(batch, late, 1000);
  batch.Flush();
  Restart();
  Must(batch.Finish());

  for (int i = 0; i < 20; ++i) ExpectWhole(voices_[i], taps_);
  ExpectWhole(late, taps_);
  EXPECT_EQ(voices_.front().resumes, 4);
  Signal expected = testing::Convolve({1, 1}, taps_);
  expected[0] = expected[1] = 2;
  EXPECT_LE(testing::ErrorDb(switching.output, expected), -280);
  EXPECT_EQ(switching.switches, std::vector<int64_t>{2});
}

TEST_F(BatchTest, StreamsThatAFullServerRefusesGetInAsOthersEnd) {
  Batch batch = OpenBatch(600);
  for (int i = 0; i < 6; ++i) WriteNoise(batch, Open(batch, "h"), 500);
  batch.Flush();
  AwaitStarts(6);
  Restart(/*max_streams=*/2);
  AwaitStarts(2);
  Must(batch.Finish());
  for (const Voice& voice : voices_) ExpectWhole(voice, taps_);
}

TEST_F(BatchTest, RefusedStreamsDoNotKeepTheOthersFromBeingWritten) {
  Restart(/*max_streams=*/1);
  Batch batch = OpenBatch(1e6);
  Open(batch, "twice");
  batch.Flush();
  AwaitStarts(1);
  for (int i = 0; i < 8; ++i) Open(batch, "twice");
  for (int round = 0; round < 100; ++round) {
    for (Voice& voice : voices_) WriteNoise(batch, voice, 2000);
    batch.Flush();
  }
  Must(batch.Finish());
  for (const Voice& voice : voices_) ExpectWhole(voice, {2});
}

TEST_F(BatchTest, StreamsThatAreRefusedTryEachOtherEndpoint) {
  std::vector<std::unique_ptr<Server>> servers;
  std::string address = "ipv4:";
  for (int i = 0; i < 3; ++i) {
    servers.push_back(
        Must(Server::Start({.listen = "127.0.0.1:0", .max_streams = 1}, harness_.catalog())));
    address += (i > 0 ? "," : "") + servers.back()->address();
  }
  Batch batch = Client({.address = address, .resume_seconds = 600}).OpenBatch();
  for (int i = 0; i < 3; ++i) WriteNoise(batch, Open(batch, "h"), 500);
  batch.Flush();
  AwaitStarts(3);
  Must(batch.Finish());
  for (const Voice& voice : voices_) ExpectWhole(voice, taps_);
}

TEST_F(BatchTest, NewStreamsLeaveADrainingServerAndRunningOnesStay) {
  Batch batch = OpenBatch(600);
  Voice& running = Open(batch, "h");
  batch.Flush();
  AwaitStarts(1);
  const std::unique_ptr<Server> draining = std::move(server_);
  draining->StartDraining();
  Restart();
  Voice& late = Open(batch, "h");
  batch.Flush();
  AwaitStarts(1);
  for (Voice& voice : voices_) WriteNoise(batch, voice, 1000);
  Must(batch.Finish());
  ExpectWhole(running, taps_);
  ExpectWhole(late, taps_);
  EXPECT_EQ(running.resumes, 0);
}

TEST_F(BatchTest, AStreamThatIsCutOffNeverSucceeds) {
  Batch plain = OpenBatch();
  Batch impatient = OpenBatch(0.05);
  Batch abandoned = OpenBatch(1e6);
  for (Batch* batch : {&plain, &impatient, &abandoned}) {
    Open(*batch, "h");
    batch->Flush();
  }
  AwaitStarts(3);
  server_.reset();
  EXPECT_TRUE(Fails(plain.Finish(), StatusCode::kUnavailable));
  EXPECT_TRUE(Fails(impatient.Finish(), StatusCode::kUnavailable, {"within 0.05 seconds"}));

  Restart();
  Voice& next = Open(plain, "h");
  WriteNoise(plain, next, 10);
  Must(plain.Finish());
  ExpectWhole(next, taps_);
}

}  // namespace
}  // namespace faltung
