// The parts of faltung-load that need no server. tests/e2e/test_load.py has the rest.

#include <gtest/gtest.h>

#include "client/load/capacity.h"
#include "client/load/histogram.h"

namespace faltung::load {
namespace {

TEST(Histogram, PercentilesAreAtMostOnePercentHighAndNeverLow) {
  Histogram odd;
  Histogram all;
  for (int64_t i = 1; i <= 100'000; ++i) (i % 2 == 0 ? all : odd).Add(Duration(i * i));
  all.Merge(odd);
  for (const int64_t rank : {1, 10, 50'000, 99'000, 99'900}) {
    const Duration value = all.Percentile((static_cast<double>(rank) - 0.5) / 100'000);
    EXPECT_GE(value.count(), rank * rank);
    EXPECT_LE(value.count(), rank * rank * 101 / 100);
  }
  EXPECT_EQ(all.Percentile(1), Duration(10'000'000'000));
  EXPECT_EQ(Histogram().Percentile(0.99), Duration(0));
}

TEST(FindCapacity, ComesWithinFivePercentFromAnyStart) {
  for (const int capacity : {0, 1, 7, 100, 1234, 5000}) {
    for (const int first : {1, 100, 5000}) {
      int attempts = 0;
      const int found = FindCapacity(first, 5000, [&](int streams) {
        ++attempts;
        return streams <= capacity ? Verdict::kKeptUp : Verdict::kFellBehind;
      });
      EXPECT_TRUE(found <= capacity && found >= capacity * 0.95) << capacity << ": " << found;
      EXPECT_LE(attempts, 20);
    }
  }
}

TEST(FindCapacity, OneStumbleDoesNotLowerIt) {
  int attempts = 0;
  const auto attempt = [&](int streams) {
    return ++attempts == 1 || streams > 100 ? Verdict::kNarrowlyMissed : Verdict::kKeptUp;
  };
  EXPECT_EQ(FindCapacity(50, 5000, attempt), 100);
}

}  // namespace
}  // namespace faltung::load
