#include "server/access/token_file.h"

#include "tests/support/status_matchers.h"

namespace faltung::access {
namespace {

using testing::IsInvalid;
using testing::Must;

TEST(TokenFile, LinesWithOneNameShareTheirLimits) {
  const TokenFile file =
      Must(ParseTokenFile("admin a\n"
                          "stream a\n"
                          "stream name=b\n"
                          "stream c\tmax-streams=3 name=studio\r\n"
                          "admin d name=studio max-memory-bytes=2MiB max-streams=3\n"
                          "stream e name=lab real-time-cores=0.25\n",
                          "f"));
  EXPECT_EQ(file.tokens.size(), 5);
  EXPECT_EQ(file.tokens.at("a").role, Role::kAdmin);
  EXPECT_EQ(file.tokens.at("name=b").tenant, "");
  EXPECT_EQ(file.tokens.at("c").role, Role::kStream);
  EXPECT_EQ(file.tokens.at("c").tenant, "studio");
  EXPECT_EQ(file.tenants.at("studio").max_streams, 3);
  EXPECT_EQ(file.tenants.at("studio").max_memory_bytes, 2 << 20);
  EXPECT_EQ(file.tenants.at("lab").max_streams, TenantLimits::kNone);
  EXPECT_EQ(file.tenants.at("lab").real_time_microcores, 250'000);
}

TEST(TokenFile, NamesTheLineAndTheFaultButNoWordOfIt) {
  for (const auto& [line, fault] : std::initializer_list<std::pair<std::string, const char*>>{
           {"s3cret", "is not 'admin TOKEN'"},
           {"admin t s3cret", "a word after its token"},
           {"admin t s3cret=1", "a word after its token"},
           {"admin t name=s3cret\"", "a name that is not"},
           {"admin t name=", "a name that is not"},
           {"admin t name=b name=c", "name twice"},
           {"admin t max-streams=1", "no name"},
           {"admin t name=b max-streams=-1", "max-streams"},
           {"admin t name=b max-streams=", "max-streams"},
           {"admin t name=b max-memory-bytes=1MB", "max-memory-bytes"},
           {"admin t name=b max-memory-bytes=9999999999GiB", "max-memory-bytes"},
           {"admin t name=b real-time-cores=-1", "real-time-cores"},
           {"admin t name=b real-time-cores=nan", "real-time-cores"},
           {"admin real-time-cores=1 name=b", "no token"},
           {"admin t name=a max-streams=2", "another limit"},
           {"admin s3cret name=b", "another name"},
           {"admin t name=s3cret", "a name too"},
           {"admin max-streams=5 name=b", "no token"},
           {"admin a", "a name too"},
           {"admin name=b max-streams=1", "no token"}}) {
    const auto file = ParseTokenFile("stream s3cret name=a max-streams=1\n" + line, "f");
    EXPECT_TRUE(IsInvalid(file, {"line 2 of --token-file f", fault})) << line;
    EXPECT_EQ(file.status().message().find("s3cret"), std::string::npos);
  }
}

}  // namespace
}  // namespace faltung::access
