#include "server/registry/registry.h"

#include <cmath>
#include <set>

#include "tests/support/stream_harness.h"

namespace faltung::registry {
namespace {

using absl::StatusCode;
using testing::BuildFilter;
using testing::Fails;
using testing::IsInvalid;
using testing::Must;
using testing::Signal;

std::string RevisionOf(const store::FilterInfo& fields, const Signal& taps) {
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
  EXPECT_EQ(store::ComputeChecksum({"name", "ab", 3, 4, 2, 8000, "note",
                                    store::Timestamp(store::Timestamp::duration(7))}),
            "5bdac21e81f4288fa301aedd5f10e40a");
}

TEST(FilterNames, AreChecked) {
  testing::StreamHarness harness;
  const auto start = [&](const std::string& name) {
    return harness.registry().StartFilter({.name = name}).status();
  };
  for (const std::string& name :
       {std::string("0"), std::string("A.b_c-9"), std::string(128, 'x')}) {
    EXPECT_TRUE(start(name).ok()) << name;
  }
  for (const char* name : {"", ".a", "-a", "a b", "a@b", "a/b", "\xc3\xa9"}) {
    EXPECT_TRUE(IsInvalid(start(name), {"is not a filter name"})) << name;
  }
  EXPECT_TRUE(IsInvalid(start(std::string(129, 'x')), {"128"}));
}

TEST(FilterNames, AreEchoedShortAndEscaped) {
  const absl::Status status = CheckName("a\n" + std::string(100'000, '\x1b'));
  EXPECT_TRUE(IsInvalid(status, {R"("a\n\x1b)"}));
  EXPECT_LT(status.message().size(), 1000);
}

TEST(FilterBuilder, NamesWhatIsWrong) {
  struct Case {
    store::FilterInfo fields;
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

class RegistryTest : public ::testing::Test, public testing::StreamHarness {};

TEST_F(RegistryTest, ResolvesOnlyTheCurrentRevision) {
  const std::string old_revision = Add({.name = "a"}, {1}).revision;
  const LoadedFilter held = Must(registry().Resolve("a@" + old_revision));
  const std::string revision = Add({.name = "a"}, {2}).revision;
  EXPECT_TRUE(Fails(registry().Resolve("a@" + old_revision), StatusCode::kFailedPrecondition,
                    {old_revision, revision}));
  EXPECT_EQ(Must(registry().Resolve("a")).taps->values, Signal{2});
  EXPECT_TRUE(Fails(registry().Resolve("b@" + revision), StatusCode::kNotFound));
  EXPECT_TRUE(IsInvalid(registry().Resolve("a@"), {"revision"}));

  Must(registry().Delete("a"));
  EXPECT_TRUE(Fails(registry().Resolve("a"), StatusCode::kNotFound));
  EXPECT_EQ(held.taps->values, Signal{1});
}

TEST_F(RegistryTest, DefaultSpectraAreReadyAndShared) {
  const Signal taps = testing::Random(1).Noise(10000);
  Add({.name = "a"}, taps);
  const int64_t bytes = registry().cache_counts().bytes;
  Add({.name = "twin"}, taps);
  const dsp::Plan plan = dsp::ChoosePlan(10000, {});
  EXPECT_EQ(Must(registry().SpectraOf<float>(Must(registry().Load("a")), plan)).levels,
            Must(registry().SpectraOf<float>(Must(registry().Load("twin")), plan)).levels);
  EXPECT_EQ(registry().cache_counts().bytes, bytes);
}

TEST_F(RegistryTest, ChunkSizesShareTheSpectraOfALongFilter) {
  constexpr int64_t kTaps = 144'000;
  constexpr int64_t kBytesPerCopy = 8 * kTaps;
  Add({.name = "room"}, testing::Random(1).Noise(kTaps));
  const LoadedFilter room = Must(registry().Load("room"));
  const auto use = [&](std::initializer_list<int64_t> chunks) {
    for (const int64_t frames : chunks) {
      Must(registry().SpectraOf<float>(room, dsp::ChoosePlan(kTaps, {frames, true})));
    }
    return registry().cache_counts();
  };
  const CacheCounts registered = registry().cache_counts();
  EXPECT_EQ(use({128, 256, 441, 480, 512, 882, 960, 1024, 2048, 4096, 32768, 131072}).misses,
            registered.misses);
  const CacheCounts all = use({32, 64, 160, 240, 320, 1920, 4410, 4800, 8192, 16384});
  EXPECT_LT(all.bytes - room.taps->bytes(), 2.5 * kBytesPerCopy);
}

TEST_F(RegistryTest, CachesResampledFiltersAndWholeSpectra) {
  Add({.name = "a", .sample_rate_hz = 44100}, {1, 2, 3});
  const LoadedFilter filter = Must(registry().Load("a"));
  const auto at_rate = [&](double hz) { return Must(registry().Resample(filter, hz)).taps; };
  EXPECT_EQ(at_rate(48000), at_rate(48000));
  EXPECT_NE(at_rate(48000), at_rate(48000.001));
  const auto of_size = [&](int64_t size) {
    return Must(registry().WholeSpectrumOf<float>(filter, size));
  };
  EXPECT_EQ(of_size(64), of_size(64));
  EXPECT_NE(of_size(64), of_size(65));
}

TEST_F(RegistryTest, PagingStaysRightWhileFiltersComeAndGo) {
  for (const char* name : {"b", "B", "c", "d", "e", "f"}) Add({.name = name}, {1});
  std::string listed;
  const auto list = [&](const std::string& token) {
    const FilterPage page = Must(registry().List(2, token));
    for (const store::FilterInfo& info : page.filters) listed += info.name;
    return page.next_page_token;
  };
  std::string token = list("");
  Must(registry().Delete("b"));  // The one that the token names.
  Must(registry().Delete("B"));
  token = list(token);
  Add({.name = "a"}, {1});
  EXPECT_EQ(list(token), "");
  EXPECT_EQ(listed, "Bbcdef");
  EXPECT_TRUE(IsInvalid(registry().List(2, "nonsense"), {"page_token"}));
  EXPECT_TRUE(IsInvalid(registry().List(-1, ""), {"page_size is -1"}));
}

}  // namespace
}  // namespace faltung::registry
