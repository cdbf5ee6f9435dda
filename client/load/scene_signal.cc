#include "client/load/scene_signal.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>
#include <random>

#include "client/common/errors.h"
#include "client/load/framing.h"

namespace faltung::load {
namespace {

// The responses of the listeners that can be checked take at most about this much memory.
constexpr int64_t kMaxResponseValues = 16 << 20;
constexpr double kTurn = 2 * std::numbers::pi;

constexpr int kOwnBankTaps = 128;

struct Pose {
  double x, y, z;
  double yaw;
};

// Each person has 4 square metres, and per chunk of 10 ms moves at a walk and turns by a degree.
Pose PoseOf(int person, int people, double phase) {
  std::mt19937 random(person);
  const auto next = [&] { return std::uniform_real_distribution(-1.0, 1.0)(random); };
  const double half_side = std::sqrt(people);
  const Pose rest = {half_side * next(), half_side * next(), next(), kTurn * next()};
  const double angle = kTurn * (phase + next());
  return {rest.x + 0.014 * std::cos(angle), rest.y + 0.014 * std::sin(angle), rest.z,
          rest.yaw + 0.02 * std::sin(angle)};
}

// Where the source is, in the coordinates of the head.
Pose Seen(const Pose& source, const Pose& head) {
  const double x = source.x - head.x;
  const double y = source.y - head.y;
  return {x * std::cos(head.yaw) + y * std::sin(head.yaw),
          y * std::cos(head.yaw) - x * std::sin(head.yaw), source.z - head.z};
}

void Place(v1::Position& position, double x, double y, double z) {
  position.set_x(x);
  position.set_y(y);
  position.set_z(z);
}

}  // namespace

absl::StatusOr<std::unique_ptr<SceneSignal>> SceneSignal::Make(const Client& client,
                                                               const v1::SceneConfig& config,
                                                               int people, int64_t chunk_frames) {
  auto signal = std::make_unique<SceneSignal>(people, chunk_frames);
  RETURN_IF_ERROR(signal->LearnResponses(client, config));
  return signal;
}

SceneSignal::SceneSignal(int people, int64_t chunk_frames)
    : Signal(1, chunk_frames), people_(people) {
  const size_t sample_bytes = chunk_frames * sizeof(float);
  for (int step = 0; step < kSteps; ++step) {
    v1::SceneChunk rest;
    rest.set_frame_count(chunk_frames);
    for (int person = 0; person < people; ++person) {
      const Pose pose = PoseOf(person, people, 1.0 * step / kSteps);
      v1::Listener& listener = *rest.add_listeners();
      listener.set_id(person);
      Place(*listener.mutable_position(), pose.x, pose.y, pose.z);
      listener.mutable_orientation()->set_w(std::cos(pose.yaw / 2));
      listener.mutable_orientation()->set_z(std::sin(pose.yaw / 2));
      v1::Source source;
      source.set_id(person);
      *source.mutable_position() = listener.position();
      const std::string fields =
          source.SerializeAsString() + BytesHeader(v1::Source::kSamplesFieldNumber, sample_bytes);
      steps_[step].parts.push_back(
          BytesHeader(v1::SceneChunk::kSourcesFieldNumber, fields.size() + sample_bytes) + fields);
    }
    steps_[step].parts.push_back(rest.SerializeAsString());
  }
}

// An impulse at the origin reaches an unturned listener from the direction opposite to that
// listener's position. Each chunk has new listeners, so nothing is ramped, and nothing rings on.
absl::Status SceneSignal::LearnResponses(const Client& client, const v1::SceneConfig& config) {
  int64_t checked = 0;  // Set before the first chunk is sent.
  const auto keep = [&](const v1::Mixes& mixes) {
    if (mixes.chunk_index() >= kSteps * checked) return absl::OkStatus();
    std::vector<float>& responses = steps_[mixes.chunk_index() / checked].responses;
    for (const v1::ListenerMix& mix : mixes.listeners()) {
      const Samples samples = {std::as_bytes(std::span(mix.samples()))};
      std::ranges::copy(samples.As<float>(), std::back_inserter(responses));
    }
    return absl::OkStatus();
  };
  ASSIGN_OR_RETURN(Scene scene, client.OpenScene(config, {.on_mixes = keep}));
  tap_count_ = scene.info().tap_count();
  const int64_t values_per_listener = 2 * tap_count_ * people_;
  stride_ = static_cast<int>(1 + kSteps * people_ * values_per_listener / kMaxResponseValues);
  checked = (people_ + stride_ - 1) / stride_;

  std::vector<float> impulse(tap_count_);
  impulse[0] = 1;
  v1::SceneChunk chunk;
  chunk.set_frame_count(tap_count_);
  chunk.add_sources()->set_samples(impulse.data(), impulse.size() * sizeof(float));
  uint64_t id = 0;
  for (int step = 0; step < kSteps; ++step) {
    std::vector<Pose> poses(people_);
    for (int i = 0; i < people_; ++i) poses[i] = PoseOf(i, people_, 1.0 * step / kSteps);
    for (int listener = 0; listener < people_; listener += stride_) {
      chunk.clear_listeners();
      for (const Pose& source : poses) {
        const Pose seen = Seen(source, poses[listener]);
        v1::Listener& probe = *chunk.add_listeners();
        probe.set_id(++id);
        Place(*probe.mutable_position(), -seen.x, -seen.y, -seen.z);
      }
      RETURN_IF_ERROR(scene.Write(chunk));
    }
  }
  RETURN_IF_ERROR(scene.Finish().status());
  const auto is_whole = [&](const Step& step) {
    return std::ssize(step.responses) == checked * values_per_listener;
  };
  if (std::ranges::all_of(steps_, is_whole)) return absl::OkStatus();
  return absl::DataLossError("the server's output was wrong: its responses have the wrong length");
}

bool SceneSignal::IsPlausible(bool is_own_bank) const {
  const std::vector<float>& responses = steps_[0].responses;
  if (std::ranges::all_of(responses, std::logical_not())) return false;
  for (int source = 0; is_own_bank && tap_count_ >= kOwnBankTaps && source < people_; ++source) {
    const Pose seen = Seen(PoseOf(source, people_, 0), PoseOf(0, people_, 0));
    const double distance = std::hypot(seen.x, seen.y, seen.z);
    double gain_at_0_hz = 0;
    double left_minus_right = 0;
    for (int64_t i = 0; i < 2 * tap_count_; ++i) {
      const double tap = responses[2 * tap_count_ * source + i];
      gain_at_0_hz += tap * std::max(1.0, distance) / 2;
      left_minus_right += i % 2 == 0 ? tap * tap : -tap * tap;
    }
    const bool is_to_one_side = std::abs(seen.y) > distance / 5;
    if (!(std::abs(gain_at_0_hz - 1) < 1e-3) || (is_to_one_side && left_minus_right * seen.y < 0))
      return false;
  }
  return true;
}

size_t SceneSignal::AppendChunk(int stream, int64_t chunk, std::vector<grpc::Slice>& slices) const {
  size_t size = 0;
  for (int person = 0; const std::string& part : steps_[chunk % kSteps].parts) {
    slices.emplace_back(part.data(), part.size(), grpc::Slice::STATIC_SLICE);
    size += part.size();
    if (person < people_) size += Signal::AppendChunk(stream * people_ + person++, chunk, slices);
  }
  return size;
}

bool SceneSignal::IsRight(int stream, int64_t frame, int output, float actual) const {
  const int listener = output / 2;
  double expected = 0;
  double energy = 0;
  for (int source = 0; source < people_; ++source) {
    if (source == listener) continue;
    const int64_t first =
        (int64_t{listener} / stride_ * people_ + source) * tap_count_ * 2 + output % 2;
    for (int64_t tap = 0; tap < tap_count_; ++tap) {
      const int64_t input = std::max<int64_t>(0, frame - tap);
      const int64_t chunk = input / chunk_frames();
      const double before =
          steps_[std::max<int64_t>(0, chunk - 1) % kSteps].responses[first + 2 * tap];
      const double now = steps_[chunk % kSteps].responses[first + 2 * tap];
      const double ramp =
          static_cast<double>(input % chunk_frames() + 1) / static_cast<double>(chunk_frames());
      if (tap <= frame)
        expected +=
            Noise(stream * people_ + source, input, 0).front() * std::lerp(before, now, ramp);
      energy += now * now;
    }
  }
  return std::abs(actual - expected) <= ToleranceFor(energy);
}

FilterOptions MakeBank(std::vector<double>& taps) {
  constexpr int kDirections = 200;
  constexpr double kMaxDelayFrames = 32;
  FilterOptions options = {.sample_rate_hz = 48000};
  taps.assign(kDirections * kOwnBankTaps * 2, 0);
  for (int i = 0; i < kDirections; ++i) {
    // A spiral with steps of the golden angle covers the sphere evenly.
    const double azimuth = i * kTurn / std::numbers::phi;
    const double elevation = std::asin((2.0 * i + 1) / kDirections - 1);
    v1::Direction& direction = options.directions.emplace_back();
    direction.set_azimuth_degrees(azimuth * 360 / kTurn);
    direction.set_elevation_degrees(elevation * 360 / kTurn);
    const double leftwards = std::sin(azimuth) * std::cos(elevation);
    for (int ear = 0; ear < 2; ++ear) {
      const double shadow = (1 + (ear == 0 ? -leftwards : leftwards)) / 2;
      const auto delay = static_cast<int>(shadow * kMaxDelayFrames);
      const double pole = 0.8 * shadow;
      for (int k = delay; k < kOwnBankTaps; ++k)
        taps[(i * kOwnBankTaps + k) * 2 + ear] = (1 - pole) * std::pow(pole, k - delay);
    }
  }
  return options;
}

}  // namespace faltung::load
