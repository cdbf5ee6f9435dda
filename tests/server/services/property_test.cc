// The property trials through a real server: each in a Convolve call of its own, and a dozen at a
// time in one ConvolveMany call.

#include <grpcpp/channel.h>
#include <spdlog/spdlog.h>

#include <deque>
#include <map>
#include <thread>

#include "faltung/client.h"
#include "faltung/v1/faltung.grpc.pb.h"
#include "server/server.h"
#include "tests/support/catalog_harness.h"
#include "tests/support/property_trial.h"

namespace faltung::services {
namespace {

using testing::Must;
using testing::Trial;

// The server's enums are in the proto's order, without its UNSPECIFIED.
template <typename Proto, typename Own>
Proto After0(Own value) {
  return static_cast<Proto>(static_cast<int>(value) + 1);
}

v1::StreamConfig ConfigOf(const session::StreamConfig& own) {
  v1::StreamConfig config;
  config.set_filter(own.filter);
  config.set_channel_count(own.channel_count);
  config.set_sample_rate_hz(own.sample_rate_hz);
  config.set_resample_filter(own.resample_filter);
  config.set_input_format(After0<v1::SampleFormat>(own.input_format));
  config.set_output_format(After0<v1::SampleFormat>(own.output_format));
  config.set_mode(After0<v1::OutputMode>(own.mode));
  config.set_wet_gain(own.wet_gain);
  config.set_dry_gain(own.dry_gain);
  config.set_skip_frame_count(own.skip_frame_count);
  config.set_history_frame_count(own.history_frame_count);
  config.set_chunk_frames_hint(own.chunk_frames_hint);
  config.set_alignment(static_cast<v1::Alignment>(own.alignment));
  config.set_up_factor(own.up_factor);
  config.set_down_factor(own.down_factor);
  config.set_reproducible(own.reproducible);
  config.set_real_time(own.real_time);
  if (own.delay_frame_count) config.set_delay_frame_count(*own.delay_frame_count);
  if (own.framing) {
    v1::Framing& framing = *config.mutable_framing();
    framing.set_window_size(own.framing->window_size);
    framing.set_hop_size(own.framing->hop_size);
    framing.set_window(After0<v1::Window>(own.framing->window));
    framing.set_fft_size(own.framing->fft_size);
  }
  if (own.inline_filter) {
    const filter::FilterInfo& info = own.inline_filter->info;
    v1::InlineFilter& filter = *config.mutable_inline_filter();
    filter.set_channel_count(info.channel_count);
    filter.set_input_count(info.input_count);
    filter.set_sample_rate_hz(info.sample_rate_hz);
    filter.set_tap_count(info.tap_count);
  }
  return config;
}

// Request is ConvolveRequest or StreamRequest.
template <typename Request>
std::deque<Request> RequestsOf(const Trial& trial) {
  std::deque<Request> requests(1);
  *requests.front().mutable_config() = ConfigOf(trial.config());
  if (const auto& filter = trial.config().inline_filter) {
    const std::vector<double>& taps = filter->taps->values;
    const auto middle = taps.begin() + std::ssize(taps) / 2;
    requests.front().mutable_config()->mutable_inline_filter()->mutable_taps()->Add(taps.begin(),
                                                                                    middle);
    requests.emplace_back().mutable_inline_taps()->mutable_taps()->Add(middle, taps.end());
  }
  for (const Trial::Step& step : trial.steps()) {
    Request& request = requests.emplace_back();
    request.set_samples(step.chunk.data(), step.chunk.size());
    if (!step.filter_switch) continue;
    request.mutable_filter_switch()->set_filter(step.filter_switch->filter);
    request.mutable_filter_switch()->set_fade_frame_count(step.filter_switch->fade_frame_count);
  }
  return requests;
}

class Outcome {
 public:
  template <typename Response>
  void Take(const Response& response) {
    ASSERT_FALSE(summary_);
    ASSERT_TRUE(response.has_info() || !infos_.empty()) << response.DebugString();
    const auto samples = std::as_bytes(std::span(response.samples()));
    output_.insert(output_.end(), samples.begin(), samples.end());
    if (response.has_info()) {
      const v1::StreamInfo& info = response.info();
      const v1::StreamTimeline& timeline = info.timeline();
      infos_.push_back(
          {.output_channel_count = info.output_channel_count(),
           .tap_count = info.tap_count(),
           .start_frame_index = info.start_frame_index(),
           .timeline = {timeline.first_frame_index(), timeline.extra_frame_count(),
                        timeline.history_frame_count(), timeline.resume_frame_count()}});
      if (info.has_delay_frame_count()) infos_.back().delay_frame_count = info.delay_frame_count();
    } else if (response.has_summary()) {
      const v1::StreamSummary& summary = response.summary();
      summary_ = {summary.input_frame_count(), summary.output_frame_count(),
                  summary.clipped_sample_count()};
    }
  }

  void Check(const Trial& trial) const {
    ASSERT_TRUE(summary_);
    trial.Check(infos_, testing::Decode(output_, trial.config().output_format), *summary_);
  }

 private:
  std::vector<session::StreamInfo> infos_;
  testing::Bytes output_;
  std::optional<session::StreamSummary> summary_;
};

class ServedPropertyTest : public ::testing::Test {
 protected:
  ServedPropertyTest() { spdlog::set_level(spdlog::level::warn); }

  testing::CatalogHarness harness_{{.cache_bytes = 8 << 20}};
  std::unique_ptr<Server> server_ = Must(Server::Start(
      {.listen = "127.0.0.1:0", .threads = 2, .real_time_cores = 100}, harness_.catalog()));
  v1::ConvolutionService::Stub stub_ =
      v1::ConvolutionService::Stub(Client({.address = server_->address()}).channel());
};

TEST_F(ServedPropertyTest, ConvolveMatchesTheModel) {
  for (uint64_t seed = 10'000; seed < 10'200 && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    const Trial trial(harness_, seed);
    grpc::ClientContext context;
    const auto call = stub_.Convolve(&context);
    std::jthread writer([&] {
      for (const auto& request : RequestsOf<v1::ConvolveRequest>(trial)) call->Write(request);
      call->WritesDone();
    });
    Outcome outcome;
    for (v1::ConvolveResponse response; call->Read(&response);) outcome.Take(response);
    writer.join();
    ASSERT_EQ(call->Finish().error_message(), "");
    outcome.Check(trial);
  }
}

// Mixes the streams' requests at random, into messages of any size.
std::vector<v1::ConvolveManyRequest> Interleave(const std::map<uint64_t, Trial>& trials,
                                                testing::Random& random) {
  std::vector<std::deque<v1::StreamRequest>> streams;
  for (const auto& [id, trial] : trials) {
    std::deque<v1::StreamRequest>& requests =
        streams.emplace_back(RequestsOf<v1::StreamRequest>(trial));
    // The others are left to the half-close.
    if (!random.OneIn(4)) requests.emplace_back().mutable_end();
    for (v1::StreamRequest& request : requests) request.set_stream_id(id);
  }
  std::vector<v1::ConvolveManyRequest> messages(1);
  const int64_t mean_size = random.LogBetween(1, 2000);
  while (!streams.empty()) {
    const auto stream = streams.begin() + random.Between(0, std::ssize(streams) - 1);
    *messages.back().add_requests() = std::move(stream->front());
    stream->pop_front();
    if (stream->empty()) streams.erase(stream);
    if (random.Between(1, mean_size) == 1) messages.emplace_back();
  }
  return messages;
}

TEST_F(ServedPropertyTest, ConvolveManyMatchesTheModel) {
  for (uint64_t seed = 20'000; seed < 20'360 && !HasFailure(); seed += 12) {
    std::map<uint64_t, Trial> trials;
    for (uint64_t i = 0; i < 12; ++i) {
      trials.try_emplace(i * (UINT64_MAX / 11), harness_, seed + i, std::to_string(i) + "-");
    }
    testing::Random random(seed);
    grpc::ClientContext context;
    const auto call = stub_.ConvolveMany(&context);
    std::jthread writer([&] {
      for (const auto& message : Interleave(trials, random)) call->Write(message);
      call->WritesDone();
    });
    std::map<uint64_t, Outcome> outcomes;
    for (v1::ConvolveManyResponse message; call->Read(&message);) {
      EXPECT_LE(message.ByteSizeLong(), 1 << 20);
      for (const auto& response : message.responses())
        outcomes[response.stream_id()].Take(response);
    }
    writer.join();
    ASSERT_EQ(call->Finish().error_message(), "");
    for (const auto& [id, trial] : trials) {
      SCOPED_TRACE("seed " + std::to_string(seed + id / (UINT64_MAX / 11)));
      outcomes[id].Check(trial);
    }
  }
}

}  // namespace
}  // namespace faltung::services
