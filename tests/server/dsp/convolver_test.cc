#include "server/dsp/partitioned/convolver.h"

#include <algorithm>
#include <deque>
#include <functional>
#include <set>

#include "server/dsp/kernels/denormals.h"
#include "tests/support/every_target.h"
#include "tests/support/reference.h"

namespace faltung::dsp {
namespace {

using testing::ChannelOf;
using testing::Convolve;
using testing::ConvolveAt;
using testing::ErrorDb;
using testing::Impulse;
using testing::kMaxErrorDb;
using testing::Random;
using testing::Signal;

// Feeds a convolver, and collects its output.
template <typename T>
class Rig {
 public:
  Rig(const Taps& taps, const Plan& plan, const Routing& routing, StartPoint start_point = {})
      : convolver_(Spectra<T>::Of(taps, plan), routing, start_point),
        history_(routing.input_count, HistoryNeeded(taps.tap_count())),
        out_(routing.output_count, 1000) {}

  Convolver<T>& convolver() { return convolver_; }
  History<T>& history() { return history_; }

  // Appends frames of `x`, and silence after its end.
  void Append(const Signal& x, int64_t count) {
    for (const int64_t end = history_.end() + count; history_.end() < end;) {
      size_t at = history_.end() * history_.channel_count();
      const Planar<T> frames = history_.Extend(end - history_.end());
      for (int64_t i = 0; i < frames.frame_count; ++i) {
        for (int c = 0; c < frames.channel_count; ++c, ++at) {
          frames[c][i] = at < x.size() ? static_cast<T>(x[at]) : 0;
        }
      }
    }
  }

  // Goes on until frame `end`, in chunks of the sizes that `next_size` gives.
  Signal Run(const Signal& x, int64_t end, const std::function<int64_t()>& next_size) {
    const FlushDenormals flush;
    Signal y;
    for (int64_t chunk = 0; history_.end() < end;) {
      if (chunk == 0) chunk = std::min(next_size(), end - history_.end());
      const int64_t run = std::min(chunk, convolver_.Room());
      chunk -= run;
      Append(x, run);
      for (int64_t done = 0; done < run; done += out_.capacity()) {
        const Planar<T> out = out_.First(std::min(out_.capacity(), run - done));
        convolver_.Render(history_, out);
        for (int64_t i = 0; i < out.frame_count; ++i) {
          for (int c = 0; c < out.channel_count; ++c) y.push_back(out[c][i]);
        }
      }
    }
    return y;
  }

 private:
  Convolver<T> convolver_;
  History<T> history_;
  PlanarBuffer<T> out_;
};

template <typename T>
Signal RunMono(const Signal& x, const Signal& h, const Plan& plan, int64_t chunk) {
  return Rig<T>({h}, plan, *Route(1, 1, 0)).Run(x, std::ssize(x) + std::ssize(h) - 1, [&] {
    return chunk;
  });
}

template <typename T>
void CheckRandomCase(uint64_t seed) {
  Random random(seed);
  const auto inputs = static_cast<int>(random.Between(1, 3));
  const auto outputs = static_cast<int>(random.Between(1, 3));
  const int64_t tap_count = random.LogBetween(1, 20000);
  const Taps taps = {random.Noise(tap_count * inputs * outputs), inputs * outputs};
  const Signal x = random.Noise(random.LogBetween(1, 3000) * inputs);
  const Chunking chunking = {random.LogBetween(1, 20000), random.OneIn(2)};
  const bool keeps_to_plan = random.OneIn(2);
  const Plan plan = ChoosePlan(tap_count, chunking);

  Rig<T> rig(taps, plan, *Route(inputs, inputs * outputs, inputs),
             {.stagger = static_cast<double>(random.Between(0, 99)) / 100});
  const Signal y = rig.Run(x, std::ssize(x) / inputs + tap_count - 1, [&] {
    return keeps_to_plan ? chunking.frames : random.LogBetween(1, 5000);
  });
  for (int o = 0; o < outputs; ++o) {
    Signal expected(y.size() / outputs);
    for (int i = 0; i < inputs; ++i) {
      const Signal part = Convolve(ChannelOf(x, i, inputs),
                                   ChannelOf(taps.values, i * outputs + o, inputs * outputs));
      std::transform(part.begin(), part.end(), expected.begin(), expected.begin(), std::plus());
    }
    EXPECT_LE(ErrorDb(ChannelOf(y, o, outputs), expected), kMaxErrorDb<T>)
        << "seed " << seed << ": " << plan.ToString();
  }
}

using ConvolverTest = testing::EveryTarget;
FALTUNG_ON_EVERY_TARGET(ConvolverTest);

TEST_P(ConvolverTest, MatchesDirectConvolutionForAnyLengthChannelsAndChunking) {
  for (uint64_t seed = 0; seed < 60; ++seed) {
    CheckRandomCase<float>(seed);
    CheckRandomCase<double>(seed + 1000);
  }
}

TEST_P(ConvolverTest, FiltersShorterThanABlock) {
  Random random(1);
  const Signal x = random.Noise(100);
  for (const int64_t tap_count : {1, 2, 8}) {
    const Signal h = random.Noise(tap_count);
    for (const Plan& plan : {ChoosePlan(tap_count, {16, true}), Plan{0, {{0, 64, tap_count}}}}) {
      EXPECT_LE(ErrorDb(RunMono<float>(x, h, plan, 16), Convolve(x, h)), -120) << tap_count;
    }
  }
}

TEST_P(ConvolverTest, EveryTransformSizeIsExact) {
  Random random(2);
  for (int64_t size = kMinTransformSize; size <= kMaxTransformSize; size *= 2) {
    // Few taps, so that the reference is quick, but the first and the last among them.
    Signal h = Impulse(size - 1, size);
    for (int i = 0; i < 8; ++i) h[i == 0 ? 0 : random.Between(0, size - 1)] = random.Noise(1)[0];
    const Signal x = random.Noise(size);
    const Plan plan = {0, {{0, size, size}}};
    const Signal expected = Convolve(x, h);
    EXPECT_LE(ErrorDb(RunMono<float>(x, h, plan, size), expected), -120) << size;
    EXPECT_LE(ErrorDb(RunMono<double>(x, h, plan, size), expected), -280) << size;
  }
}

TEST_P(ConvolverTest, SumsMadeAheadAreExactForAnyNumberOfPartitions) {
  Random random(5);
  for (int64_t count = 1; count < 32; ++count) {
    // The second channel ends after a few partitions, fewer than a pass makes sums for.
    const int64_t tap_count = 64 * count;
    Taps taps = {random.Noise(2 * tap_count), 2};
    for (int64_t tap = 64 * (1 + count % 5); tap < tap_count; ++tap) taps.values[2 * tap + 1] = 0;
    const Signal x = random.Noise(1000);
    Rig<float> rig(taps, {0, {{0, 64, tap_count}}}, *Route(1, 2, 0));
    const Signal y = rig.Run(x, 999 + tap_count, [&] { return random.Between(1, 200); });
    for (int c = 0; c < 2; ++c) {
      EXPECT_LE(ErrorDb(ChannelOf(y, c, 2), Convolve(x, ChannelOf(taps.values, c, 2))), -120)
          << count;
    }
  }
}

TEST(Convolver, AnImpulseAtEachSideOfEveryPartitionBoundaryIsAPureDelay) {
  constexpr int64_t kTaps = 70001;
  const Signal x = Random(3).Noise(3000);
  for (const int64_t chunk : {16, 441, 8192}) {
    const Plan plan = ChoosePlan(kTaps, {chunk, true});
    std::set<int64_t> delays = {0, kTaps - 1};
    for (const LevelPlan& level : plan.levels) {
      for (int64_t tap = level.offset; tap < level.end; tap += level.block) {
        delays.insert({std::max<int64_t>(0, tap - 1), tap});
      }
    }
    ASSERT_GT(delays.size(), 10);
    for (const int64_t delay : delays) {
      const Signal h = Impulse(delay, kTaps);
      EXPECT_LE(ErrorDb(RunMono<float>(x, h, plan, chunk), Convolve(x, h)), -120)
          << "d(" << delay << ") in " << plan.ToString();
    }
  }
}

template <typename T>
void CheckMillionsOfTaps(int64_t chunk) {
  constexpr int64_t kTaps = 3'000'000;
  Random random(4);
  const Signal h = random.Noise(kTaps);
  const Signal x = random.Noise(kTaps + 500'000);
  const Signal y = RunMono<T>(x, h, ChoosePlan(kTaps, {chunk, true}), chunk);
  Signal actual;
  Signal expected;
  for (int i = 0; i < 60; ++i) {
    const int64_t n = random.Between(0, std::ssize(y) - 1);
    actual.push_back(y[n]);
    expected.push_back(ConvolveAt(x, h, n));
  }
  EXPECT_LE(ErrorDb(actual, expected), kMaxErrorDb<T>);
}

TEST(Convolver, MillionsOfTapsInFloat) { CheckMillionsOfTaps<float>(480); }

TEST(Convolver, MillionsOfTapsInDouble) { CheckMillionsOfTaps<double>(65536); }

TEST(Convolver, CatchesUpWithAStreamThatGoesOn) {
  for (uint64_t seed = 0; seed < 20; ++seed) {
    Random random(seed);
    const Signal h = random.Noise(random.LogBetween(100, 70000));
    const Signal x = random.Noise(400'000);
    const int64_t frame = random.Between(0, 100'000);
    const StartPoint start_point = {frame, random.Between(0, frame), random.Between(0, frame), 0.3};
    const Plan plan = ChoosePlan(std::ssize(h), {random.LogBetween(1, 20000), true});
    Rig<double> rig({h}, plan, *Route(1, 1, 0), start_point);
    rig.Append(x, frame);
    while (!rig.convolver().CatchUp(rig.history(), 4000)) rig.Append(x, random.Between(0, 1000));

    const int64_t start = rig.history().end();
    const Signal y = rig.Run(x, start + 40'000, [] { return 777; });
    Signal heard = x;
    std::fill_n(heard.begin(), start_point.first_input_frame, 0);
    Signal actual;
    Signal expected;
    for (int64_t i = 0; i < std::ssize(y); i += i < 20 ? 1 : 199) {
      actual.push_back(y[i]);
      expected.push_back(ConvolveAt(heard, h, start + i));
    }
    EXPECT_LE(ErrorDb(actual, expected), -280) << "seed " << seed << ": " << plan.ToString();
  }
}

// One filter follows another, each running beside the one before for a while, as in a fade.
void CheckSharedDelayLines(const Plan& plan, uint64_t seed) {
  Random random(seed);
  const int64_t tap_count = plan.levels.back().end;
  const Signal x = random.Noise(2 * tap_count + 60'000);
  History<double> history(1, HistoryNeeded(tap_count) + 2 * plan.levels.back().block);
  PlanarBuffer<double> out(1, 4096);
  struct Running {
    Signal taps;
    Convolver<double> convolver;
  };
  std::deque<Running> running;
  Signal actual;
  Signal expected;
  while (history.end() < std::ssize(x) - 20'000) {
    Signal h = random.Noise(tap_count);
    Convolver<double> next(Spectra<double>::Of({h}, plan), *Route(1, 1, 0),
                           {.frame = history.end(), .stagger = 0.7},
                           running.empty() ? nullptr : &running.back().convolver);
    // That is more than a single chunk costs, but far less than the past would.
    EXPECT_LT(next.EstimateCatchUp(history.end()),
              4 * next.EstimateCost({}) * static_cast<double>(plan.levels.back().block));
    while (!next.CatchUp(history, tap_count)) {
    }
    if (running.size() == 2) running.pop_front();
    running.push_back({std::move(h), std::move(next)});
    for (const int64_t end = history.end() + random.LogBetween(300, 20'000); history.end() < end;) {
      const Planar<double> in = history.Extend(
          std::min(random.LogBetween(30, 3000), running.back().convolver.SharedRoom()));
      std::copy_n(&x[history.end() - in.frame_count], in.frame_count, in[0]);
      for (size_t age = 0; age < running.size(); ++age) {
        Running& one = running.rbegin()[static_cast<int>(age)];
        one.convolver.Render(history, out.First(in.frame_count));
        if (!random.OneIn(4)) continue;
        const int64_t i = random.Between(0, in.frame_count - 1);
        actual.push_back(out[0][i]);
        expected.push_back(ConvolveAt(x, one.taps, history.end() - in.frame_count + i));
      }
    }
  }
  EXPECT_LE(ErrorDb(actual, expected), -280) << plan.ToString();
}

TEST(Convolver, TakesOverTheDelayLinesOfAnother) {
  for (uint64_t seed = 0; seed < 2; ++seed) {
    CheckSharedDelayLines(ChoosePlan(512, {480, true}), seed);
    CheckSharedDelayLines(ChoosePlan(48'000, {480, true}), seed);
    CheckSharedDelayLines(ChoosePlan(20'000, {1, true}), seed);
    CheckSharedDelayLines({0, {{0, 512, 16'384}, {16'384, 8192, 80'000}}}, seed);
  }
}

TEST(Convolver, ZeroPathsCostNeitherTimeNorMemory) {
  constexpr int64_t kSide = 8;
  constexpr int64_t kTaps = 20'000;
  const Plan plan = ChoosePlan(kTaps, {480, true});
  const Taps pairs = {Signal(kSide * kTaps, 1), kSide};
  Taps diagonal = {Signal(kSide * kSide * kTaps), kSide * kSide};
  for (int64_t i = 0; i < kSide * kTaps; ++i) diagonal.values[i * kSide + i % kSide] = 1;
  diagonal.CountSilentChannels();
  const auto costs = [&](const Taps& taps, int inputs) {
    const auto spectra = Spectra<float>::Of(taps, plan);
    const Routing routing = *Route(static_cast<int>(kSide), taps.channel_count, inputs);
    return std::tuple(Convolver<float>(spectra, routing).EstimateCost({}),
                      Convolver<float>::BytesFor(spectra, routing),
                      Partitions<float>::BytesFor(taps, plan.levels.back()) -
                          taps.channel_count * sizeof(Buffer<float>));
  };
  EXPECT_EQ(costs(diagonal, kSide), costs(pairs, 0));
}

TEST(Spectra, SilentChannelsAndLevelsTakeNoMemory) {
  constexpr int64_t kTaps = 50000;
  const Plan plan = ChoosePlan(kTaps, {16, true});
  Taps taps = {Signal(2 * kTaps), 2};
  taps.values.back() = 1;
  const auto spectra = Spectra<float>::Of(taps, plan);
  EXPECT_LT(spectra.direct->bytes(), 100);
  EXPECT_LT(spectra.levels.front()->bytes(), 100);
  EXPECT_NEAR(spectra.levels.back()->bytes(), 8 * kTaps, 8 * 4096 + kTaps / 5.0);
}

}  // namespace
}  // namespace faltung::dsp
