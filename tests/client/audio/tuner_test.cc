#include "client/audio/samples/tuner.h"

#include <gtest/gtest.h>

#include <numbers>

namespace faltung::audio {
namespace {

TEST(Tuner, HasTheExactPhaseAfterADay) {
  // In quarters of a hertz both are whole, so whole numbers give the exact fraction of a turn.
  constexpr int64_t kRate = 4 * 61'440'000;
  constexpr int64_t kOffset = 49'382'713;
  const absl::StatusOr<Tuner> tuner =
      Tuner::For({SampleFormat::kF64, 2, kRate / 4.0}, kOffset / 4.0);
  ASSERT_TRUE(tuner.ok());
  for (const int64_t frame : {int64_t{0}, int64_t{12'345}, kRate / 4 * 86'400 + 987'654'321}) {
    const double turns = static_cast<double>(frame % kRate * kOffset % kRate) / kRate;
    EXPECT_LT(std::abs(tuner->FactorAt(frame) - std::polar(1.0, -2 * std::numbers::pi * turns)),
              1e-14);
  }
}

}  // namespace
}  // namespace faltung::audio
