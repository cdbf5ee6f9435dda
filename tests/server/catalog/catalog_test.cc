#include "server/catalog/catalog.h"

#include "tests/support/catalog_harness.h"

namespace faltung::catalog {
namespace {

using absl::StatusCode;
using testing::Fails;
using testing::IsInvalid;
using testing::Must;
using testing::Signal;

TEST(FilterNames, AreChecked) {
  for (const std::string& name :
       {std::string("0"), std::string("A.b_c-9"), std::string(128, 'x')}) {
    EXPECT_TRUE(CheckName(name).ok()) << name;
  }
  for (const char* name : {"", ".a", "-a", "a b", "a@b", "a/b", "\xc3\xa9"}) {
    EXPECT_TRUE(IsInvalid(CheckName(name), {"is not a filter name"})) << name;
  }
  EXPECT_TRUE(IsInvalid(CheckName(std::string(129, 'x')), {"128"}));
}

TEST(FilterNames, AreEchoedShortAndEscaped) {
  const absl::Status status = CheckName("a\n" + std::string(100'000, '\x1b'));
  EXPECT_TRUE(IsInvalid(status, {R"("a\n\x1b)"}));
  EXPECT_LT(status.message().size(), 1000);
}

class CatalogTest : public ::testing::Test, public testing::CatalogHarness {};

TEST_F(CatalogTest, ResolvesOnlyTheCurrentRevision) {
  const std::string old_revision = Add({.name = "a"}, {1}).revision;
  const filter::LoadedFilter held = Must(catalog().Resolve("a@" + old_revision));
  const std::string revision = Add({.name = "a"}, {2}).revision;
  EXPECT_TRUE(Fails(catalog().Resolve("a@" + old_revision), StatusCode::kFailedPrecondition,
                    {old_revision, revision}));
  EXPECT_EQ(Must(catalog().Resolve("a")).taps->values, Signal{2});
  EXPECT_TRUE(Fails(catalog().Resolve("b@" + revision), StatusCode::kNotFound));
  EXPECT_TRUE(IsInvalid(catalog().Resolve("a@"), {"revision"}));
  EXPECT_TRUE(IsInvalid(catalog().Resolve("a b"), {"is not a filter name"}));

  Must(catalog().Delete("a"));
  EXPECT_TRUE(Fails(catalog().Resolve("a"), StatusCode::kNotFound));
  EXPECT_EQ(held.taps->values, Signal{1});
}

TEST_F(CatalogTest, ResolvesFromTheCacheAloneOnlyWhileTheStoreIsUnchanged) {
  const auto is_cached = [&](const std::string& reference) {
    return RunBlocking(catalog().Resolve(reference, {.fetch = Fetch::kCacheOnly})).ok();
  };
  const std::string revision = Add({.name = "a"}, {1}).revision;
  MustLoad("a");
  EXPECT_TRUE(is_cached("a"));
  EXPECT_TRUE(is_cached("a@" + revision));
  EXPECT_FALSE(is_cached("a@0123"));
  Add({.name = "a"}, {2});
  EXPECT_FALSE(is_cached("a"));
}

TEST(Catalog, DoesNotStoreAFilterWithoutRoomForItsSpectra) {
  testing::CatalogHarness harness({.max_memory_bytes = 16 << 20});
  const filter::LoadedFilter big = Must(harness.Build({.name = "big"}, Signal(1'200'000, 1)));
  EXPECT_TRUE(Fails(harness.catalog().Register(big, store::IfTaken::kRefuse),
                    StatusCode::kResourceExhausted, {"spectra"}));
  EXPECT_TRUE(Fails(harness.catalog().Find("big"), StatusCode::kNotFound));
}

TEST_F(CatalogTest, PagingStaysRightWhileFiltersComeAndGo) {
  for (const char* name : {"b", "B", "c", "d", "e", "f"}) Add({.name = name}, {1});
  std::string listed;
  const auto list = [&](const std::string& token) {
    const FilterPage page = Must(catalog().List(2, token, store::Banks::kInclude));
    for (const filter::FilterInfo& info : page.filters) listed += info.name;
    return page.next_page_token;
  };
  std::string token = list("");
  Must(catalog().Delete("b"));  // The one that the token names.
  Must(catalog().Delete("B"));
  token = list(token);
  Add({.name = "a"}, {1});
  EXPECT_EQ(list(token), "");
  EXPECT_EQ(listed, "Bbcdef");
  EXPECT_TRUE(IsInvalid(catalog().List(2, "nonsense", store::Banks::kInclude), {"page_token"}));
  EXPECT_TRUE(IsInvalid(catalog().List(-1, "", store::Banks::kInclude), {"page_size is -1"}));
}

}  // namespace
}  // namespace faltung::catalog
