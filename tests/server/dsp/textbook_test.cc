#include "server/dsp/textbook/textbook.h"

#include <algorithm>

#include "tests/support/every_target.h"
#include "tests/support/reference.h"

namespace faltung::dsp {
namespace {

using testing::Signal;
using enum WindowShape;

TEST(Window, HasTheKnownColaHops) {
  EXPECT_EQ(Window(kRectangular, 120).LargestColaHop(1, 120), 120);
  EXPECT_EQ(Window(kHann, 120).LargestColaHop(1, 120), 60);
  EXPECT_EQ(Window(kHamming, 120).LargestColaHop(1, 120), 60);
  EXPECT_EQ(Window(kBartlett, 120).LargestColaHop(1, 120), 60);
  EXPECT_EQ(Window(kBlackman, 120).LargestColaHop(1, 120), 40);
  EXPECT_EQ(Window(kBlackman, 1024).LargestColaHop(1, 1024), 256);
  EXPECT_EQ(Window(kHann, 33).LargestColaHop(1, 33), 11);
  EXPECT_EQ(Window(kHann, 1 << 20).LargestColaHop(1, 1 << 20), 1 << 19);
}

TEST(Window, RefusesHopsThatAreOnlyNearlyCola) {
  EXPECT_FALSE(Window(kHann, 1024).IsCola(511));
  EXPECT_FALSE(Window(kHann, 1024).IsCola(17));
  EXPECT_FALSE(Window(kBartlett, 120).IsCola(40));
  EXPECT_FALSE(Window(kHann, 1).IsCola(1));  // It is all zero.
}

TEST(FastFftSize, IsTheNextEvenProductOfSmallPrimes) {
  EXPECT_EQ(FastFftSize(1), 2);
  EXPECT_EQ(FastFftSize(64), 64);
  EXPECT_EQ(FastFftSize(65), 72);
  EXPECT_EQ(FastFftSize(1021), 1024);
  EXPECT_EQ(FastFftSize(1025), 1080);
}

template <typename T>
Signal RunTextbook(const Signal& x, const Signal& h, const Window& window, int64_t hop,
                   int64_t fft_size) {
  const WholeSpectrum<T> spectrum({h}, std::make_shared<RealFft<T>>(fft_size));
  TextbookProcessor<T> processor(window, hop, 1);
  processor.Reserve(fft_size);
  History<T> history(1, window.size());
  PlanarBuffer<T> out(1, hop);
  Signal y;
  while (y.size() < x.size() + h.size() - 1) {
    while (history.end() < processor.next_segment().end) {
      const double sample = history.end() < std::ssize(x) ? x[history.end()] : 0;
      *history.Extend(1)[0] = static_cast<T>(sample);
    }
    processor.AddSegment(history, spectrum, *Route(1, 1, 0));
    if (processor.next_segment().begin <= 0) continue;
    processor.Take(out.First(hop));
    y.insert(y.end(), out[0], out[0] + hop);
  }
  y.resize(x.size() + h.size() - 1);
  return y;
}

using TextbookTest = testing::EveryTarget;
FALTUNG_ON_EVERY_TARGET(TextbookTest);

TEST_P(TextbookTest, EqualsDirectConvolutionFromTheFirstSampleOn) {
  testing::Random random(1);
  const Signal x = random.Noise(500);
  const Signal h = random.Noise(38);
  const Signal expected = testing::Convolve(x, h);
  for (const WindowShape shape : {kRectangular, kHann, kHamming, kBlackman, kBartlett}) {
    const Window window(shape, 60);
    // The least size is a prime.
    for (const int64_t fft_size : {97, 98, 128, 1009}) {
      for (const int64_t hop : {window.LargestColaHop(1, 60).value(), int64_t{5}}) {
        EXPECT_LE(testing::ErrorDb(RunTextbook<float>(x, h, window, hop, fft_size), expected),
                  -120);
        EXPECT_LE(testing::ErrorDb(RunTextbook<double>(x, h, window, hop, fft_size), expected),
                  -280);
      }
    }
  }
}

}  // namespace
}  // namespace faltung::dsp
