// The tables of cases that the Python package must pass too.

#include <google/protobuf/util/json_util.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <chrono>
#include <fstream>
#include <nlohmann/json.hpp>
#include <numeric>
#include <string>
#include <vector>

#include "client/lib/address.h"
#include "client/lib/resume_policy.h"
#include "client/lib/stream_driver.h"

namespace faltung {
namespace {

using nlohmann::json;

json ReadTable(const std::string& name) {
  return json::parse(std::ifstream(FALTUNG_ROOT "/tests/client/" + name));
}

template <typename Message>
Message FromJson(const json& fields) {
  Message message;
  EXPECT_TRUE(google::protobuf::util::JsonStringToMessage(fields.dump(), &message).ok()) << fields;
  return message;
}

Failure FailureIn(const json& step) {
  v1::StreamError error;
  error.set_retry_delay_ms(step.value("delay_ms", 0));
  while (error.code() < 16 &&
         absl::StatusCodeToString(static_cast<absl::StatusCode>(error.code())) != step["fails"]) {
    error.set_code(error.code() + 1);
  }
  Failure failure = FailureOf(error);
  if (!step.contains("stream_error")) failure.is_final = false;
  return failure;
}

// A jitter of 0 must give the shortest pauses, and one of 1 the longest.
void CheckDecisions(const json& example, int jitter) {
  using Seconds = std::chrono::duration<double>;
  ResumePolicy policy(example.value("seconds", 30.0));
  ResumePolicy::Clock::time_point now;
  for (const json& step : example["steps"]) {
    SCOPED_TRACE(step.dump());
    if (step.contains("at"))
      now = decltype(now)(
          std::chrono::round<std::chrono::milliseconds>(Seconds(step["at"].get<double>())));
    if (step.contains("opens")) policy.NoteOpen(now);
    if (step.contains("outputs")) policy.NoteOutput();
    if (!step.contains("fails")) continue;
    Failure failure = FailureIn(step);
    failure.time = now;
    failure.jitter = jitter;
    if (step.contains("delay_ms")) {
      failure.other_endpoints = example.value("others", std::vector<std::string>());
    }
    const absl::StatusOr<Retry> retry = policy.Decide(failure);
    if (step["pause"].is_null()) {
      EXPECT_EQ(retry.status().code(), failure.status.code());
      continue;
    }
    ASSERT_TRUE(retry.ok());
    EXPECT_NEAR(Seconds(retry->time - now).count(), step["pause"][jitter].get<double>(), 1e-8);
    EXPECT_EQ(retry->endpoint, step.value("next", ""));
  }
}

TEST(SharedCases, Decisions) {
  const json table = ReadTable("resuming_cases.json");
  for (const json& example : table.at("decisions")) {
    SCOPED_TRACE(example["name"].dump());
    for (const int jitter : {0, 1}) CheckDecisions(example, jitter);
  }
}

// Plays both the user and the server of a stream. Each input sample is the index of its frame.
class ReplayCase {
 public:
  ReplayCase(const v1::StreamConfig& config, const json& tap_counts)
      : tap_counts_(tap_counts), driver_(config, 30) {
    driver_.StartCall();
  }

  void Play(const json& step) {
    if (step.contains("write")) {
      std::vector<float> chunk(step["write"].get<size_t>());
      std::iota(chunk.begin(), chunk.end(), static_cast<float>(input_frames_));
      input_frames_ += std::ssize(chunk);
      driver_.AddInput(std::as_bytes(std::span(chunk)));
    }
    if (step.contains("switch")) driver_.AddSwitch(step["switch"], step["fade"].get<int64_t>());
    if (step.contains("end")) driver_.EndInput();
    if (step.contains("new_call")) CheckNewCall(step["new_call"]);
    for (v1::ConvolveRequest sent; driver_.Next(sent) != Step::kNothing;) {
    }
    v1::ConvolveResponse response;
    if (step.contains("answer"))
      response.mutable_samples()->resize(4 * step["answer"].get<size_t>());
    if (step.contains("info")) {
      json info = step.value("with", json::object());
      info["filter"] = {{"name", step["info"]}, {"revision", "1"}};
      info["tap_count"] = tap_counts_[step["info"].get<std::string>()];
      *response.mutable_info() = FromJson<v1::StreamInfo>(info);
    }
    EXPECT_EQ(driver_.Take(response).status(), absl::OkStatus());
  }

 private:
  void CheckNewCall(const json& expected) {
    ASSERT_TRUE(driver_.Fail({absl::UnavailableError("lost")}).ok());
    const v1::StreamConfig config = driver_.StartCall().front().config();
    const int64_t tap_count = tap_counts_[config.filter().substr(0, config.filter().find('@'))];
    EXPECT_EQ(config.filter(), expected["filter"]);
    EXPECT_EQ(config.skip_frame_count(), expected["skip"]);
    EXPECT_EQ(std::max<int64_t>({8192, tap_count, config.history_frame_count()}),
              expected["history"]);
    EXPECT_EQ(config.delay_frame_count(), expected.value("delay", 0));

    int64_t frame = expected["start"];
    size_t switch_count = 0;
    v1::ConvolveRequest request;
    Step step = driver_.Next(request);
    for (; step == Step::kRequest; step = driver_.Next(request)) {
      const Samples samples = {std::as_bytes(std::span(request.samples()))};
      for (const float sample : samples.As<float>()) ASSERT_EQ(sample, frame++);
      if (!request.has_filter_switch()) continue;
      const json& wanted = expected["switches"].at(switch_count++);
      EXPECT_EQ(request.filter_switch().filter(), wanted[0]);
      EXPECT_EQ(request.filter_switch().fade_frame_count(), wanted[1]);
      EXPECT_TRUE(wanted[2] <= frame && frame <= wanted[3]) << frame;
    }
    EXPECT_EQ(frame, input_frames_);
    EXPECT_EQ(switch_count, expected["switches"].size());
    EXPECT_EQ(step == Step::kEndOfInput, driver_.has_input_ended());
  }

  const json& tap_counts_;
  StreamDriver driver_;
  int64_t input_frames_ = 0;
};

TEST(SharedCases, Replays) {
  const json table = ReadTable("resuming_cases.json");
  for (const json& example : table.at("replays")) {
    SCOPED_TRACE(example["name"].dump());
    json config = {{"filter", "short"}};
    config.update(example.value("config", json::object()));
    ReplayCase stream(FromJson<v1::StreamConfig>(config), table["tap_counts"]);
    for (const json& step : example["steps"]) stream.Play(step);
  }
}

TEST(SharedCases, Addresses) {
  const json table = ReadTable("addresses.json");
  for (const auto& [kind, addresses] : table.items()) {
    for (const json& address : addresses) {
      EXPECT_EQ(IsOnThisMachine(address), kind == "loopback" || kind == "sockets") << address;
      // gRPC itself uses no proxy for a Unix socket.
      if (kind == "sockets") continue;
      EXPECT_EQ(MayUseProxy(address), kind == "remote") << address;
    }
  }
}

TEST(Address, HasOtherEndpointsOnlyIfThePeerIsOneOfThem) {
  using Endpoints = std::vector<std::string>;
  const std::string list = "ipv6:[::1]:1,[0::2]:2,[::2]:2";
  EXPECT_EQ(EndpointsOtherThan("ipv6:%5B::1%5D:1", list), Endpoints{"ipv6:[::2]:2"});
  EXPECT_EQ(EndpointsOtherThan("ipv6:[::2]:2", list), Endpoints{"ipv6:[::1]:1"});
  EXPECT_EQ(EndpointsOtherThan("ipv4:127.0.0.1:3128", list), Endpoints());
  EXPECT_EQ(EndpointsOtherThan("unix:socket", "unix:socket"), Endpoints());
}

}  // namespace
}  // namespace faltung
