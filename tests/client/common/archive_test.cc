#include "client/common/archive.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>

#include "tests/support/test_bytes.h"

namespace faltung {
namespace {

using namespace std::string_literals;
using ::testing::HasSubstr;
using testing::TarEntry;

// As Python's zipfile writes "é.npy" with the content "taps", without compression.
const std::string kZip =
    "PK\3\4\24\0\0\10\0\0\0\0\41\0\260\20\77j\4\0\0\0\4\0\0\0\6\0\0\0\303\251.npytapsPK\1\2\24"
    "\3\24\0\0\10\0\0\0\0\41\0\260\20\77j\4\0\0\0\4\0\0\0\6\0\0\0\0\0\0\0\0\0\0\0\200\1\0\0\0\0"
    "\303\251.npyPK\5\6\0\0\0\0\1\0\1\0\64\0\0\0\50\0\0\0\0\0"s;

InputFile PipeWith(const std::string& bytes) {
  return {testing::DescriptorWith(bytes, testing::Source::kPipe), "in"};
}

// The member's content, or else the error.
std::string Unpack(Archive& archive, const std::string& path) {
  const Archive::Member* member = archive.Find(path);
  if (member == nullptr || !archive.Select(*member).ok()) return "missing";
  std::string content(100, '\0');
  const absl::StatusOr<size_t> size = archive.Read(std::as_writable_bytes(std::span(content)));
  return size.ok() ? content.substr(0, *size) : size.status().ToString();
}

TEST(ArchiveTest, ListsTheRegularFilesOfATarAndReadsThemInAnyOrder) {
  InputFile file =
      PipeWith(TarEntry("d/", "", '5') + TarEntry("d/a", "one") + TarEntry("b", "two"));
  Archive archive = Archive::Open(file, Archive::Format::kTar).value();
  ASSERT_EQ(archive.members().size(), 2);
  EXPECT_EQ(archive.members()[0].position, 1024);
  EXPECT_EQ(archive.members()[0].size, 3);
  EXPECT_EQ(Unpack(archive, "b"), "two");
  EXPECT_EQ(Unpack(archive, "d/a"), "one");
  EXPECT_EQ(Unpack(archive, "d/a"), "one");
  EXPECT_EQ(archive.Find("a"), nullptr);
}

TEST(ArchiveTest, KeepsAZipNameThatIsNotAscii) {
  InputFile file = PipeWith(kZip);
  Archive archive = Archive::Open(file, Archive::Format::kZip).value();
  EXPECT_EQ(Unpack(archive, "é.npy"), "taps");
}

TEST(ArchiveTest, NoticesAWrongChecksum) {
  InputFile file = PipeWith(std::string(kZip).replace(kZip.find("taps"), 4, "tips"));
  Archive archive = Archive::Open(file, Archive::Format::kZip).value();
  EXPECT_THAT(Unpack(archive, "é.npy"), HasSubstr("CRC"));
}

TEST(ArchiveTest, GivesAnErrorWithoutANewline) {
  InputFile file = PipeWith(std::string(kZip).replace(kZip.find("taps"), 4, "tips"));
  Archive archive = Archive::Open(file, Archive::Format::kZip).value();
  EXPECT_EQ(Unpack(archive, "é.npy").find('\n'), std::string::npos);
}

TEST(ArchiveTest, ListsALastTarMemberThatLacksItsPadding) {
  InputFile file = PipeWith(TarEntry("a", "one") + TarEntry("b", "two").substr(0, 515));
  const Archive archive = Archive::Open(file, Archive::Format::kTar).value();
  ASSERT_EQ(archive.members().size(), 2);
  EXPECT_EQ(archive.members()[1].position, 1536);
}

TEST(ArchiveTest, RefusesAnArchiveThatIsCutShort) {
  InputFile tar = PipeWith(TarEntry("a", "content").substr(0, 515));
  EXPECT_THAT(Archive::Open(tar, Archive::Format::kTar).status().ToString(),
              HasSubstr("cut short"));
  InputFile zip = PipeWith(kZip.substr(0, kZip.size() - 10));
  EXPECT_THAT(Archive::Open(zip, Archive::Format::kZip).status().ToString(),
              HasSubstr("cut short"));
}

TEST(ArchiveTest, RefusesTooManyEntries) {
  std::string bytes;
  for (int i = 0; i <= 10'000; ++i) bytes += TarEntry("a", "");
  InputFile file(testing::DescriptorWith(bytes, testing::Source::kFile), "in");
  EXPECT_THAT(Archive::Open(file, Archive::Format::kTar).status().ToString(),
              HasSubstr("more than 10000 files"));
}

}  // namespace
}  // namespace faltung
