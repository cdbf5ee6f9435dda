// Random combinations of all of a stream's options, against the model.

#include <algorithm>

#include "tests/support/property_trial.h"

namespace faltung::session {
namespace {

using testing::Must;
using testing::Trial;

testing::Signal RunInProcess(const Trial& trial, testing::StreamHarness& harness,
                             testing::Random random) {
  testing::TestStream stream = Must(harness.Open(trial.config(), random.Between(0, 9)));
  stream.set_room_frames(random.LogBetween(1, 100'000));
  for (const Trial::Step& step : trial.steps()) {
    if (step.filter_switch) {
      Must(stream.Switch(*step.filter_switch));
      continue;
    }
    // A copy, so that a stream which keeps a chunk for too long is caught.
    testing::Bytes copy = step.chunk;
    const std::span<const std::byte> whole = copy;
    const int64_t cut = random.Between(0, std::ssize(copy));
    Must(stream.WriteBytes(std::array{whole.first(cut), whole.first(0), whole.subspan(cut)}));
    std::fill(copy.begin(), copy.end(), std::byte{0xff});
    if (random.OneIn(3)) harness.RunBackgroundJobs();
  }
  Must(stream.Finish());
  trial.Check(stream.infos(), stream.output(), stream.stream().summary());
  return stream.output();
}

using StreamPropertyTest = ::testing::TestWithParam<uint64_t>;
INSTANTIATE_TEST_SUITE_P(, StreamPropertyTest, ::testing::Values(0, 1000, 2000, 3000));

TEST_P(StreamPropertyTest, AnyCombinationOfOptionsMatchesTheModel) {
  testing::StreamHarness harness({.cache_bytes = 8 << 20});
  for (uint64_t seed = GetParam(); seed < GetParam() + 550 && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    const Trial trial(harness, seed);
    const testing::Signal output = RunInProcess(trial, harness, testing::Random(~seed));
    // The second run has another stream number, other room for output and other background work.
    if (trial.config().reproducible) {
      EXPECT_TRUE(RunInProcess(trial, harness, testing::Random(seed)) == output);
    }
  }
}

}  // namespace
}  // namespace faltung::session
