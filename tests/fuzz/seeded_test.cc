// Runs a fuzz target on its seeds, and on a fixed series of changes to them.

#include <gtest/gtest.h>

#include "tests/fuzz/target.h"
#include "tests/support/reference.h"

namespace faltung::fuzz {
namespace {

void Change(const std::string& donor, testing::Random& random, std::string& input) {
  const int64_t at = random.Between(0, std::ssize(input) - 1);
  const int64_t size = random.LogBetween(1, 30);
  switch (random.Between(0, 4)) {
    case 0:
      input[at] = static_cast<char>(random.Pick({0, 1, 0x7f, 0x80, 0xff}));
      break;
    case 1:
      input.erase(at + 1, size);
      break;
    case 2:
      input.insert(at, donor, random.Between(0, std::ssize(donor) - 1), size);
      break;
    default:
      input[at] = static_cast<char>(input[at] ^ (1 << random.Between(0, 7)));
  }
}

TEST(Seeded, ThePropertiesHoldForChangedInputs) {
  constexpr int kRuns = 3000;
  const std::vector<std::string> seeds = Seeds();
  for (const std::string& seed : seeds) EXPECT_TRUE(Try(seed)) << ::testing::PrintToString(seed);
  testing::Random random(1);
  const auto any_seed = [&] { return seeds[random.Between(0, std::ssize(seeds) - 1)]; };
  int taken = 0;
  for (int run = 0; run < kRuns; ++run) {
    std::string input = any_seed();
    for (int64_t i = random.LogBetween(1, 6); i > 0; --i) Change(any_seed(), random, input);
    taken += Try(input) ? 1 : 0;
  }
  // Otherwise the changes reach only one side of the checks.
  EXPECT_GT(taken, kRuns / 50);
  EXPECT_LT(taken, kRuns - kRuns / 50);
}

}  // namespace
}  // namespace faltung::fuzz
