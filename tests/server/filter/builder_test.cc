#include "server/filter/builder.h"

#include <cmath>
#include <set>

#include "tests/support/stream_harness.h"

namespace faltung::filter {
namespace {

using testing::IsInvalid;
using testing::Must;
using testing::Signal;

absl::StatusOr<LoadedFilter> BuildFilter(const FilterInfo& fields, const Signal& taps,
                                         const FilterLimits& limits = {}) {
  return testing::StreamHarness({.limits = limits}).Build(fields, taps);
}

std::string RevisionOf(const FilterInfo& fields, const Signal& taps) {
  return Must(BuildFilter(fields, taps)).info.revision;
}

TEST(Revision, IsTheDocumentedHash) {
  // From Python's hashlib.
  EXPECT_EQ(RevisionOf({.name = "a", .channel_count = 2, .input_count = 1, .sample_rate_hz = 48000},
                       {1, 2, 3, 4}),
            "dcbcceb9320886e46e60fbc394020c97");
}

TEST(Revision, CoversTapsLayoutAndRateAndNothingElse) {
  const Signal taps = {1, 2, 3, 4};
  const std::string plain = RevisionOf({.name = "a"}, taps);
  EXPECT_EQ(
      RevisionOf({.name = "b", .channel_count = 1, .sample_rate_hz = -0.0, .description = "x"},
                 taps),
      plain);
  const std::set<std::string> revisions = {
      plain, RevisionOf({.name = "a"}, {1, 2, 3, 4, 0}),
      RevisionOf({.name = "a", .channel_count = 2}, taps),
      RevisionOf({.name = "a", .channel_count = 2, .input_count = 2}, taps),
      RevisionOf({.name = "a", .sample_rate_hz = 8000}, taps)};
  EXPECT_EQ(revisions.size(), 5);
}

TEST(Checksum, IsTheDocumentedHash) {
  // From Python's hashlib.
  EXPECT_EQ(
      ComputeChecksum({"name", "ab", 3, 4, 2, 8000, "note", Timestamp(Timestamp::duration(7))}),
      "5bdac21e81f4288fa301aedd5f10e40a");
}

TEST(FilterBuilder, NamesWhatIsWrong) {
  struct Case {
    FilterInfo fields;
    Signal taps;
    const char* message;
  };
  const std::vector<Case> cases = {
      {{}, {}, "at least one tap"},
      {{.channel_count = 2}, {1, 2, 3}, "3 values, which is not a multiple of channel_count 2"},
      {{.channel_count = 2}, {1, 2, 3, NAN}, "frame 1, channel 1 is nan"},
      {{}, {-HUGE_VAL}, "frame 0, channel 0 is -inf"},
      {{.tap_count = 3}, {1, 2}, "call for 3 values, but taps has 2"},
      {{.tap_count = 1}, {1, 2}, "call for 1 values, but taps has 2"},
      {{.tap_count = -1}, {1}, "tap_count is -1"},
      {{.tap_count = INT64_MAX}, {1}, "at most 8388608 (--max-taps)"},
      {{.tap_count = 1 << 23, .channel_count = 5}, {}, "33554432 (--max-filter-values)"},
      {{.channel_count = -1}, {1}, "channel_count is -1"},
      {{.channel_count = 65}, Signal(65), "at most 64 (--max-channels)"},
      {{.channel_count = 130, .input_count = 2}, Signal(130), "is 65"},
      {{.channel_count = 3, .input_count = 2}, {1, 2, 3}, "not a multiple of input_count 2"},
      {{.input_count = -2}, {1}, "input_count is -2"},
      {{.sample_rate_hz = -1}, {1}, "sample_rate_hz is -1"},
      {{.sample_rate_hz = NAN}, {1}, "sample_rate_hz is nan"},
      {{.description = std::string(1025, 'x')}, {1}, "1025 bytes"},
  };
  for (Case bad : cases) {
    bad.fields.name = "a";
    EXPECT_TRUE(IsInvalid(BuildFilter(bad.fields, bad.taps), {bad.message})) << bad.message;
  }
  EXPECT_TRUE(IsInvalid(BuildFilter({.name = "a"}, Signal(11), {.max_taps = 10}), {"--max-taps"}));
}

}  // namespace
}  // namespace faltung::filter
