#include "server/dsp/kernels/format_kernels.h"

#include <algorithm>
#include <cmath>

#include "tests/support/every_target.h"
#include "tests/support/stream_harness.h"

namespace faltung::dsp {
namespace {

using testing::Bytes;
using testing::Signal;
using enum SampleFormat;

using FormatKernelsTest = testing::EveryTarget;
FALTUNG_ON_EVERY_TARGET(FormatKernelsTest);

// The same bytes at an odd address, which is how the network delivers them.
struct Misaligned {
  explicit Misaligned(Bytes bytes) : storage(std::move(bytes)) {
    storage.insert(storage.begin(), std::byte{0});
  }
  std::byte* data() { return storage.data() + 1; }
  Bytes bytes() const { return {storage.begin() + 1, storage.end()}; }

  Bytes storage;
};

template <typename T>
void CheckRoundTrip(SampleFormat format) {
  for (const int64_t count : {0, 1, 5, 6, 7, 16, 37, 2500}) {
    const Signal signal = testing::Random(count).Noise(count);
    const Bytes bytes = testing::Encode(signal, format);
    std::vector<T> samples(count);
    FormatKernels<T>::Best().Decode(format, Misaligned(bytes).data(), count, samples.data());
    EXPECT_EQ(Signal(samples.begin(), samples.end()), signal);
    Misaligned out{Bytes(bytes.size())};
    EXPECT_EQ(FormatKernels<T>::Best().Encode(format, samples.data(), count, out.data()), 0);
    EXPECT_EQ(out.bytes(), bytes);
  }
}

TEST_P(FormatKernelsTest, ConvertsExactly) {
  for (const SampleFormat format : {kS16, kS24, kS32}) {
    CheckRoundTrip<float>(format);
    CheckRoundTrip<double>(format);
  }
  CheckRoundTrip<double>(kF32);
}

template <typename T>
void CheckRoundingAndSaturation(SampleFormat format) {
  const double full = std::ldexp(1, static_cast<int>(8 * BytesPerSample(format) - 1));
  const Signal steps = {0.49, 0.51,  -0.49,      -0.51,       0.5,  1.5,  -2.5,
                        full, -full, 1.5 * full, -1.5 * full, 1e38, -1e38};
  const Signal rounded = {0, 1, 0, -1, 0, 2, -2, full - 1, -full, full - 1, -full, full - 1, -full};
  // Often enough that each value meets vector lanes and the remainder.
  constexpr int kRepeats = 7;
  std::vector<T> samples;
  Signal expected;
  for (size_t i = 0; i < kRepeats * steps.size(); ++i) {
    samples.push_back(static_cast<T>(steps[i % steps.size()] / full));
    expected.push_back(rounded[i % steps.size()] / full);
  }
  Bytes out(samples.size() * BytesPerSample(format));
  EXPECT_EQ(
      FormatKernels<T>::Best().Encode(format, samples.data(), std::ssize(samples), out.data()),
      5 * kRepeats);
  EXPECT_EQ(testing::Decode(out, format), expected);
}

TEST_P(FormatKernelsTest, RoundsToNearestAndCountsWhatSaturates) {
  for (const SampleFormat format : {kS16, kS24, kS32}) {
    CheckRoundingAndSaturation<float>(format);
    CheckRoundingAndSaturation<double>(format);
  }
}

template <typename T>
void CheckInterleaving(int channels, int64_t frames) {
  const auto& kernels = FormatKernels<T>::Best();
  Signal signal = testing::Random(channels).Noise(channels * frames);
  const Bytes bytes = testing::Encode(signal, kNativeFormat<T>);
  PlanarBuffer<T> buffer(channels, frames + 1);
  const Planar<T> planar = buffer.First(frames + 1).Slice(1, frames);
  ASSERT_TRUE(kernels.Deinterleave(Misaligned(bytes).data(), planar));
  for (int c = 0; c < channels; ++c) {
    EXPECT_EQ(Signal(planar[c], planar[c] + frames), testing::ChannelOf(signal, c, channels));
  }
  Misaligned out{Bytes(bytes.size())};
  ASSERT_TRUE(kernels.Interleave(planar, out.data()));
  EXPECT_EQ(out.bytes(), bytes);

  for (size_t i = 0; i < signal.size(); ++i) {
    const double kept = std::exchange(signal[i], i % 2 == 0 ? NAN : -HUGE_VAL);
    const Bytes bad = testing::Encode(signal, kNativeFormat<T>);
    EXPECT_FALSE(kernels.Deinterleave(bad.data(), planar) || kernels.Interleave(planar, out.data()))
        << "sample " << i;
    signal[i] = kept;
  }
}

TEST_P(FormatKernelsTest, InterleavesAndFindsEveryValueThatIsNotFinite) {
  for (int channels = 1; channels <= 9; ++channels) {
    for (const int64_t frames : {1, 16, 39}) {
      CheckInterleaving<float>(channels, frames);
      CheckInterleaving<double>(channels, frames);
    }
  }
}

}  // namespace
}  // namespace faltung::dsp
