// Streams that lose their server at random moments, against the same streams undisturbed. The
// server's streams are real, and the network is a queue.

#include "client/lib/replay.h"

#include <google/protobuf/text_format.h>

#include <array>
#include <deque>

#include "client/lib/old_servers.h"
#include "client/lib/stream_driver.h"
#include "server/handler/config_reader.h"
#include "server/wire/proto_conversion.h"
#include "tests/support/stream_harness.h"

namespace faltung {
namespace {

// Unlike DebugString, this is the same in every run and every version of Protobuf.
std::string ToText(const google::protobuf::Message& message) {
  std::string text;
  EXPECT_TRUE(google::protobuf::TextFormat::PrintToString(message, &text));
  return text;
}

using testing::Must;
using testing::Signal;

// The server's side of one call.
class Call {
 public:
  Call(testing::StreamHarness& harness, const v1::StreamConfig& config) {
    v1::ConvolveRequest request;
    *request.mutable_config() = config;
    handler::ConfigReader reader(harness.context());
    Must(reader.Take(request));
    stream_ = Must(session::Stream::Open(Must(std::move(reader).Finish()), harness.context()));
  }

  v1::StreamInfo info() const { return wire::ToProto(stream_->info()).info(); }

  void Take(const v1::ConvolveRequest& request) {
    const std::array chunk = {std::as_bytes(std::span(request.samples()))};
    if (request.has_samples()) {
      stream_->Push(chunk);
    } else {
      Must(stream_->QueueSwitch(wire::FromProto(request.filter_switch()), Fetch::kMayWait));
    }
    Work();
  }

  void HalfClose() {
    Must(stream_->EndInput());
    Work();
    responses.push_back(wire::ToProto(stream_->summary()));
  }

  std::deque<v1::ConvolveResponse> responses;

 private:
  void Work() {
    while (stream_->has_work()) {
      std::string room(1500 * stream_->output_frame_bytes(), '\0');
      const session::Progress progress =
          Must(stream_->Work(std::as_writable_bytes(std::span(room))));
      if (progress.bytes > 0) responses.emplace_back().set_samples(room.substr(0, progress.bytes));
      if (progress.info) responses.push_back(wire::ToProto(*progress.info));
    }
  }

  std::unique_ptr<session::Stream> stream_;
};

struct Outcome {
  void Note(v1::ConvolveResponse response) {
    samples += response.samples();
    // Framing has no use for the history, whose length then follows each call's first filter.
    if (response.info().hop_size() > 0) {
      response.mutable_info()->mutable_timeline()->clear_history_frame_count();
      response.mutable_info()->mutable_timeline()->clear_resume_frame_count();
    }
    if (response.has_info()) events += ToText(response.info()) + "\n";
    if (response.has_summary()) events += ToText(response.summary());
  }

  std::string samples;
  std::string events;
};

// A client that takes its responses late, and sometimes loses those that are on their way.
class UnluckyClient {
 public:
  UnluckyClient(testing::StreamHarness& harness, const v1::StreamConfig& config, uint64_t seed)
      : harness_(harness), random_(seed), driver_(config, 1e6), call_(StartCall()) {}

  const Replay& replay() const { return *driver_.replay(); }

  void Send(const v1::ConvolveRequest& request) {
    if (request.has_samples()) {
      driver_.AddInput(std::as_bytes(std::span(request.samples())));
    } else {
      const v1::FilterSwitch& filter_switch = request.filter_switch();
      driver_.AddSwitch(filter_switch.filter(), filter_switch.fade_frame_count());
    }
    while (!SendBacklog()) Resume();
  }

  Outcome Finish() {
    while (true) {
      if (SendBacklog()) {
        call_.HalfClose();
        while (!call_.responses.empty() && !random_.OneIn(8)) Receive();
        if (call_.responses.empty()) return outcome_;
      }
      Resume();
    }
  }

 private:
  // False if the call is lost.
  bool SendBacklog() {
    for (v1::ConvolveRequest request; driver_.Next(request) == Step::kRequest;) {
      if (random_.OneIn(12)) return false;
      call_.Take(request);
      const bool is_behind = random_.OneIn(2);
      while (!call_.responses.empty() && !(is_behind && random_.OneIn(2))) Receive();
    }
    return true;
  }

  Call StartCall() {
    Call call(harness_, driver_.StartCall().front().config());
    *call.responses.emplace_front().mutable_info() = call.info();
    return call;
  }

  void Resume() {
    Must(driver_.Fail({absl::UnavailableError("lost")}));
    call_ = StartCall();
  }

  void Receive() {
    v1::ConvolveResponse response = std::move(call_.responses.front());
    call_.responses.pop_front();
    const StreamEvent event = Must(driver_.Take(response));
    if (response.has_info() && !event.switched) return;
    if (event.switched) *response.mutable_info() = *event.switched;
    if (event.finished) *response.mutable_summary() = *event.finished;
    outcome_.Note(response);
  }

  testing::StreamHarness& harness_;
  testing::Random random_;
  StreamDriver driver_;
  Call call_;
  Outcome outcome_;
};

v1::ConvolveRequest SamplesOf(std::span<const std::byte> bytes) {
  v1::ConvolveRequest request;
  request.set_samples(reinterpret_cast<const char*>(bytes.data()), bytes.size());
  return request;
}

v1::ConvolveRequest SwitchTo(const std::string& filter, int64_t fade_frames) {
  v1::ConvolveRequest request;
  request.mutable_filter_switch()->set_filter(filter);
  request.mutable_filter_switch()->set_fade_frame_count(fade_frames);
  return request;
}

class ReplayTest : public ::testing::Test, public testing::StreamHarness {
 protected:
  static constexpr std::array<int64_t, 6> kTapCounts = {1, 30, 700, 8192, 9001, 20'000};

  ReplayTest() {
    for (size_t i = 0; i < kTapCounts.size(); ++i) {
      Add({.name = std::to_string(i), .sample_rate_hz = i == 2 ? 44100.0 : 0},
          random_.Noise(kTapCounts[i]));
    }
  }

  std::string AnyFilter() { return std::to_string(random_.Between(0, std::ssize(kTapCounts) - 1)); }

  v1::StreamConfig DrawConfig() {
    v1::StreamConfig config;
    config.set_filter(AnyFilter());
    config.set_channel_count(random_.Pick({1, 1, 2}));
    config.set_sample_rate_hz(48000);
    config.set_resample_filter(true);
    config.set_input_format(v1::SAMPLE_FORMAT_S24);
    config.set_output_format(v1::SAMPLE_FORMAT_F64);
    config.set_mode(static_cast<v1::OutputMode>(random_.Pick({1, 1, 1, 2, 2, 3, 4})));
    config.set_dry_gain(random_.Pick({0, 3}));
    config.set_skip_frame_count(random_.OneIn(4) ? random_.LogBetween(1, 100'000) : 0);
    config.set_history_frame_count(random_.Pick({0, 0, 12'000}));
    config.set_alignment(
        static_cast<v1::Alignment>(random_.Between(0, config.mode() <= 2 ? 2 : 1)));
    if (config.alignment() != v1::ALIGNMENT_NONE && random_.OneIn(5)) {
      config.set_delay_frame_count(random_.LogBetween(1, 30'000));
    }
    if (random_.OneIn(4)) {
      const Signal taps = random_.Noise(random_.Pick({3, 700, 10'000}));
      config.clear_filter();
      config.mutable_inline_filter()->mutable_taps()->Add(taps.begin(), taps.end());
      config.mutable_inline_filter()->set_sample_rate_hz(random_.Pick({0, 44100}));
    }
    if (random_.OneIn(4)) {
      config.mutable_framing()->set_window_size(6 * random_.Between(300, 900));
      config.mutable_framing()->set_window(static_cast<v1::Window>(random_.Between(1, 5)));
    }
    if (random_.OneIn(4)) DrawRateChange(config);
    return config;
  }

  void DrawRateChange(v1::StreamConfig& config) {
    config.set_up_factor(random_.Pick({1, 1, 2, 3, 40}));
    config.set_down_factor(config.up_factor() == 40 ? random_.Pick({37, 50})
                           : config.up_factor() > 1 ? random_.Pick({1, 2, 7})
                                                    : random_.Pick({2, 50, 4096}));
    config.set_mode(std::min(config.mode(), v1::OUTPUT_MODE_SAME));
    config.set_alignment(std::min(config.alignment(), v1::ALIGNMENT_LEAD));
    config.clear_sample_rate_hz();
    config.clear_resample_filter();
    config.clear_dry_gain();
    config.clear_framing();
  }

  std::vector<v1::ConvolveRequest> DrawRequests(const v1::StreamConfig& config) {
    std::vector<v1::ConvolveRequest> requests;
    const testing::Bytes input = testing::Encode(
        random_.Noise(config.channel_count() * random_.Pick({0, 5, 30'000, 60'000, 90'000})),
        dsp::SampleFormat::kS24);
    const int rarity = random_.Pick({2, 10});
    for (std::span<const std::byte> rest = input; !rest.empty();) {
      const auto chunk = rest.first(std::min<size_t>(rest.size(), random_.LogBetween(1, 60'000)));
      rest = rest.subspan(chunk.size());
      requests.push_back(SamplesOf(chunk));
      while (config.mode() <= v1::OUTPUT_MODE_CAUSAL && config.up_factor() == 0 &&
             random_.OneIn(rarity)) {
        requests.push_back(
            SwitchTo(AnyFilter(), random_.OneIn(4) ? 0 : random_.LogBetween(1, 30'000)));
      }
    }
    return requests;
  }

  testing::Random random_{1};
};

TEST_F(ReplayTest, NoFrameIsLostRepeatedOrChanged) {
  int64_t late_starts = 0;
  for (int seed = 0; seed < 330; ++seed) {
    const v1::StreamConfig config = DrawConfig();
    SCOPED_TRACE("seed " + std::to_string(seed));
    Call undisturbed(*this, config);
    UnluckyClient client(*this, config, seed);
    for (const v1::ConvolveRequest& request : DrawRequests(config)) {
      undisturbed.Take(request);
      client.Send(request);
    }
    undisturbed.HalfClose();
    Outcome expected;
    for (const v1::ConvolveResponse& response : undisturbed.responses) expected.Note(response);
    const Outcome actual = client.Finish();
    RunBackgroundJobs();

    ASSERT_EQ(actual.events, expected.events);
    const Signal y =
        testing::Decode(std::as_bytes(std::span(actual.samples)), dsp::SampleFormat::kF64);
    const Signal right =
        testing::Decode(std::as_bytes(std::span(expected.samples)), dsp::SampleFormat::kF64);
    ASSERT_EQ(y.size(), right.size());
    for (size_t i = 0; i < y.size(); ++i) ASSERT_NEAR(y[i], right[i], 1e-11) << "sample " << i;
    late_starts += client.replay().call_start() > 0 ? 1 : 0;
  }
  EXPECT_GT(late_starts, 80) << "too few streams have resumed from a part of their input";
}

TEST_F(ReplayTest, AnOldServerGetsTheTimelineThatANewOneReports) {
  for (int trial = 0; trial < 300; ++trial) {
    const v1::StreamConfig config = DrawConfig();
    Call call(*this, config);
    std::vector<v1::StreamInfo> infos = {call.info()};
    if (config.mode() <= v1::OUTPUT_MODE_CAUSAL && config.up_factor() == 0) {
      call.Take(SwitchTo(AnyFilter(), 0));
      infos.push_back(call.responses.at(0).info());
    }
    for (const v1::StreamInfo& info : infos) {
      v1::StreamInfo bare = info;
      bare.clear_timeline();
      AddTimeline(config, infos.front().tap_count(), bare);
      ASSERT_EQ(ToText(bare), ToText(info)) << "trial " << trial;
    }
    RunBackgroundJobs();
  }
}

TEST_F(ReplayTest, KeepsNoMoreThanTheFilterAndAFade) {
  v1::StreamConfig config;
  config.set_filter("1");
  UnluckyClient client(*this, config, 1);
  const v1::ConvolveRequest chunk = SamplesOf(testing::Bytes(size_t{4} * 4000));
  for (int i = 0; i < 300; ++i) {
    client.Send(chunk);
    client.Send(SwitchTo(AnyFilter(), 5000));
    RunBackgroundJobs();
    ASSERT_LT(client.replay().kept_bytes(), 4 * (20'000 + 5000 + 20 * 4000));
  }
}

TEST_F(ReplayTest, CountsWhatLostServersHaveClipped) {
  Add({.name = "loud"}, {4});
  v1::StreamConfig config;
  config.set_filter("loud");
  config.set_output_format(v1::SAMPLE_FORMAT_S24);
  UnluckyClient client(*this, config, 1);
  for (int i = 0; i < 100; ++i) {
    client.Send(SamplesOf(testing::Encode({0.5, 0.249, -0.5}, dsp::SampleFormat::kF32)));
  }
  EXPECT_EQ(client.Finish().events,
            "input_frame_count: 300\noutput_frame_count: 300\nclipped_sample_count: 200\n");
}

}  // namespace
}  // namespace faltung
