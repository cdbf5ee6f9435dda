// Random scenes against the model, and what a scene does about memory and extreme numbers.

#include "server/session/scene.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <cmath>

#include "server/filter/derived.h"
#include "tests/support/every_target.h"
#include "tests/support/scene_model.h"
#include "tests/support/stream_harness.h"

namespace faltung::session {
namespace {

using dsp::SampleFormat;
using testing::Mixes;
using testing::ModelChunk;
using testing::Must;
using testing::Random;
using testing::Signal;

Signal Scaled(Signal signal, double factor) {
  for (double& sample : signal) sample *= factor;
  return signal;
}

void AddBank(testing::StreamHarness& harness) {
  Random random(1);
  Signal values = Scaled(random.Noise(2 * 20), 90);
  for (const double tap : random.Noise(20 * 24 * 2)) values.push_back(tap / 64);
  harness.Add({.name = "bank", .tap_count = 24, .sample_rate_hz = 44100, .direction_count = 20},
              values);
}

// A scene whose responses have room for a random number of frames.
class TestScene {
 public:
  TestScene(testing::StreamHarness& harness, const SceneConfig& config, uint64_t seed = 0)
      : scene_(Must(Scene::Open(config, harness.context()))), random_(seed) {}

  Scene& scene() { return *scene_; }

  absl::StatusOr<Mixes> Mix(const ModelChunk& model) {
    SceneChunk chunk = model.chunk;
    std::vector<testing::Bytes> bytes(model.samples.size());
    for (size_t i = 0; i < bytes.size(); ++i) {
      bytes[i] = testing::Encode(model.samples[i], scene_->config().input_format);
      const std::span<const std::byte> whole = bytes[i];
      const int64_t cut = random_.Between(0, std::ssize(whole));
      if (!whole.empty()) chunk.sources[i].samples = {whole.first(cut), whole.subspan(cut)};
    }
    absl::Status status = RunBlocking(scene_->Push(chunk, Fetch::kCacheOnly));
    if (status == WouldWait()) status = RunBlocking(scene_->Push(chunk, Fetch::kMayWait));
    RETURN_IF_ERROR(status);
    bytes.clear();  // A scene that still reads them is caught by AddressSanitizer.
    return Drain();
  }

  absl::StatusOr<Mixes> Finish() {
    scene_->EndInput();
    return Drain();
  }

 private:
  absl::StatusOr<Mixes> Drain() {
    const SampleFormat format = scene_->config().output_format;
    std::map<uint64_t, testing::Bytes> bytes;
    int64_t left = scene_->pending_bytes();
    while (scene_->has_work()) {
      RETURN_IF_ERROR(scene_->Work([&](uint64_t id, int64_t frames) {
        const int64_t size = 2 * dsp::BytesPerSample(format) *
                             (random_.OneIn(3) ? random_.Between(0, frames) : frames);
        left -= size;
        bytes[id].resize(bytes[id].size() + size);
        return std::span(bytes[id]).last(size);
      }));
      EXPECT_EQ(scene_->pending_bytes(), left);
    }
    Mixes mixes;
    for (const auto& [id, mix] : bytes) mixes[id] = testing::Decode(mix, format);
    return mixes;
  }

  std::unique_ptr<Scene> scene_;
  Random random_;
};

// People come, go, move, stand still, fall silent and are muted.
ModelChunk NextChunk(const SceneChunk& before, int64_t usual_frames, Random& random) {
  ModelChunk next = {{random.OneIn(4) ? random.LogBetween(1, 3000) : usual_frames}};
  const auto place = [&] {
    const Signal xyz = Scaled(random.Noise(3), random.Pick({0.0, 0.5, 4.0, 4.0}));
    // The axes and the planes between them are the seams of the grid.
    return dsp::Vector3{random.OneIn(4) ? 0 : xyz[0], random.OneIn(4) ? 0 : xyz[1], xyz[2]};
  };
  const auto gain = [&] { return random.Pick({0.0, 1.0, 1.0, -0.5, 1.5}); };
  std::vector<uint64_t> ids = {0, 1, 2, 77, UINT64_MAX};
  std::rotate(ids.begin(), ids.begin() + random.Between(0, 4), ids.end());
  for (const uint64_t id : ids) {
    Source source = {.id = id, .position = place(), .gain = gain()};
    Listener listener = {.id = id, .position = place()};
    if (random.OneIn(2)) std::ranges::copy(random.Noise(4), listener.orientation.begin());
    while (random.OneIn(2)) listener.gains.emplace_back(random.Between(0, 3), gain());
    for (const Source& old : before.sources)
      source = old.id == id && random.OneIn(2) ? old : source;
    for (const Listener& old : before.listeners)
      listener = old.id == id && random.OneIn(2) ? old : listener;
    if (!random.OneIn(5)) next.chunk.listeners.push_back(listener);
    if (random.OneIn(4)) continue;
    next.chunk.sources.push_back(source);
    const Signal noise = random.Noise(next.chunk.frame_count);
    next.samples.push_back(random.OneIn(6) ? Signal() : Scaled(noise, random.OneIn(6) ? 0 : 1));
  }
  return next;
}

class SceneTest : public testing::EveryTarget {};
FALTUNG_ON_EVERY_TARGET(SceneTest);

TEST_P(SceneTest, AnyCombinationOfOptionsMatchesTheModel) {
  using enum SampleFormat;
  testing::StreamHarness harness;
  AddBank(harness);
  const filter::LoadedFilter bank = harness.MustLoad("bank");
  for (uint64_t seed = 0; seed < 150 && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    Random random(seed);
    const auto format = [&] { return random.Pick({kF32, kF32, kF64, kS16, kS24, kS32}); };
    SceneConfig config = {.bank = "bank",
                          .sample_rate_hz = 48000,
                          .input_format = format(),
                          .output_format = format(),
                          .tap_count = random.Pick({1, 43, 128, 128, 128, 129, 520}),
                          .reference_distance_m = random.Pick({1.0, 0.3, 2.5}),
                          .room_gain = random.Pick({1.0, -0.25}),
                          .chunk_frames_hint = random.Pick({0, 480})};
    std::vector<Signal> room(random.Between(0, 2));
    if (!room.empty()) {
      const auto channels = static_cast<int>(room.size());
      config.room = "room";
      harness.Add({.name = "room",
                   .channel_count = channels,
                   .sample_rate_hz = random.Pick({0.0, 44100.0})},
                  Scaled(random.Noise(channels * random.LogBetween(1, 2500)), 1.0 / 1024));
      filter::LoadedFilter used = harness.MustLoad("room");
      if (used.info.sample_rate_hz > 0) used = Must(filter::Resample(used, 48000, {}));
      for (int c = 0; c < channels; ++c)
        room[c] = testing::ChannelOf(used.taps->values, c, channels);
    }
    TestScene scene(harness, config, seed);
    testing::SceneModel model(config, bank.AsBank(), room);

    Signal actual;
    Signal expected;
    const auto compare = [&](const Mixes& mixes, const Mixes& wanted) {
      ASSERT_EQ(mixes.size(), wanted.size());
      for (const auto& [id, mix] : wanted) {
        ASSERT_EQ(mixes.at(id).size(), mix.size());
        std::ranges::copy(mixes.at(id), std::back_inserter(actual));
        std::ranges::copy(mix, std::back_inserter(expected));
      }
    };
    ModelChunk chunk;
    int64_t frames = 0;
    const int64_t usual_frames = random.Pick({1, 7, 128, 480});
    for (int64_t count = random.Between(4, 9); count > 0; --count) {
      chunk = NextChunk(chunk.chunk, usual_frames, random);
      frames += chunk.chunk.frame_count;
      compare(Must(scene.Mix(chunk)), model.Mix(chunk));
      if (random.OneIn(3)) harness.RunBackgroundJobs();
    }
    compare(Must(scene.Finish()), model.Tails());
    EXPECT_EQ(scene.scene().summary().input_frame_count, frames);

    if (config.output_format == kF32 || config.output_format == kF64) {
      EXPECT_LT(testing::ErrorDb(actual, expected), config.output_format == kF64 ? -280 : -120);
      continue;
    }
    const double half_step =
        std::ldexp(1, -8 * static_cast<int>(dsp::BytesPerSample(config.output_format)));
    for (size_t i = 0; i < actual.size(); ++i)
      ASSERT_NEAR(actual[i], expected[i], half_step + 5e-7);
  }
}

class SceneCaseTest : public ::testing::Test {
 protected:
  SceneCaseTest() { AddBank(harness_); }

  static ModelChunk OnePair(dsp::Vector3 position, double gain = 1) {
    return {{200, {{.id = 1, .position = position, .gain = gain}}, {{.id = 2}}},
            {testing::Impulse(0, 200)}};
  }
  Signal Heard(const ModelChunk& chunk) {
    return Must(TestScene(harness_, {.bank = "bank"}).Mix(chunk))[2];
  }

  testing::StreamHarness harness_{{.max_memory_bytes = 64 << 20}};
};

TEST_F(SceneCaseTest, TakesAnyFiniteGeometry) {
  const Signal ahead = Heard(OnePair({1, 0, 0}));
  EXPECT_GT(testing::Rms(ahead), 0);
  EXPECT_EQ(Heard(OnePair({0, 0, 0})), ahead);
  EXPECT_EQ(Heard(OnePair({0, 1e-200, 0})), Heard(OnePair({0, 1, 0})));
  ModelChunk far = OnePair({1e308, -1e308, 0});
  far.chunk.listeners[0].position = {-1e308, 1e308, 0};
  EXPECT_EQ(Heard(far), Signal(400));
  for (const double length : {1e-307, 1e-200, 1e308}) {
    ModelChunk turned = OnePair({0, 1, 0});
    turned.chunk.listeners[0].orientation = {length, 0, 0, length};
    EXPECT_LT(testing::ErrorDb(Heard(turned), ahead), -120) << length;
  }
}

TEST_F(SceneCaseTest, NamesTheListenerWhoseMixOverflows) {
  EXPECT_TRUE(
      testing::IsInvalid(TestScene(harness_, {.bank = "bank"}).Mix(OnePair({1, 0, 0}, 1e300)),
                         {"listener 2", "overflows"}));
}

TEST_F(SceneCaseTest, CountsTheClippedSamplesOfAllListeners) {
  TestScene scene(harness_, {.bank = "bank", .output_format = SampleFormat::kS16});
  ModelChunk chunk = OnePair({1, 0, 0}, 500);
  chunk.chunk.listeners.push_back({.id = 3});
  const Signal exact = Heard(chunk);
  Must(scene.Mix(chunk));
  const int64_t beyond = std::ranges::count_if(exact, [](double x) { return std::abs(x) > 1; });
  EXPECT_GT(beyond, 0);
  EXPECT_EQ(scene.scene().summary().clipped_sample_count, 2 * beyond);
}

TEST_F(SceneCaseTest, AChunkThatFindsNoMemoryCanBePushedAgain) {
  harness_.Add({.name = "room"}, Random(1).Noise(50'000));
  const SceneConfig config = {.bank = "bank", .room = "room"};
  ModelChunk crowd = OnePair({0, 2, 0});
  for (uint64_t id = 3; id < 20; ++id) crowd.chunk.listeners.push_back({.id = id});
  TestScene calm(harness_, config);
  TestScene pressed(harness_, config);
  for (TestScene* scene : {&calm, &pressed}) Must(scene->Mix(OnePair({1, 0, 0})));
  const Mixes expected = Must(calm.Mix(crowd));
  {
    const Reservation hog =
        harness_.memory().Charge(harness_.memory().available(Need::kRunningStream) - (2 << 20));
    EXPECT_TRUE(testing::Fails(pressed.Mix(crowd), absl::StatusCode::kResourceExhausted));
  }
  for (const auto& [id, mix] : Must(pressed.Mix(crowd)))
    EXPECT_LT(testing::ErrorDb(mix, expected.at(id)), -120);
}

TEST_F(SceneCaseTest, ReservesAllThatItAllocatesAndFreesItAtTheEnd) {
  harness_.Add({.name = "room"}, Random(1).Noise(50'000));
  const SceneConfig config = {.bank = "bank", .room = "room"};
  ModelChunk chunk = {{9000}};
  for (uint64_t id = 0; id < 12; ++id) {
    chunk.chunk.sources.push_back({.id = id});
    chunk.chunk.listeners.push_back({.id = id});
    chunk.samples.push_back(Random(id).Noise(9000));
  }
  Must(TestScene(harness_, config).Mix(chunk));  // This fills the cache.
  const int64_t reserved = harness_.memory().used();
  const int64_t allocated = dsp::ArenaBytesInUse();
  {
    TestScene scene(harness_, config);
    Must(scene.Mix(chunk));
    const auto used = static_cast<double>(dsp::ArenaBytesInUse() - allocated);
    EXPECT_NEAR(static_cast<double>(harness_.memory().used() - reserved), 1.1 * used, 0.1 * used);
  }
  EXPECT_EQ(harness_.memory().used(), reserved);
}

}  // namespace
}  // namespace faltung::session
