#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <fstream>
#include <sstream>
#include <string>
#include <vector>

#include "client/audio/writing/audio_writer.h"
#include "tests/client/audio/test_files.h"
#include "tests/support/temporary_folder.h"

namespace faltung::audio {
namespace {

struct Written {
  std::string bytes;
  std::vector<Notice> notices;
};

// Writes the four samples of kShorts.
Written Write(const std::string& name, int channels, const Metadata& metadata = {}) {
  const testing::TemporaryFolder folder;
  const Destination destination =
      ChooseDestination(folder / name, SampleFormat::kS16, Header::kWav).value();
  const auto writer = AudioWriter::Create(destination, channels, 8000, 4, metadata).value();
  EXPECT_TRUE(writer->Write(std::as_bytes(std::span(kShorts))).ok());
  EXPECT_TRUE(writer->Finish().ok());
  std::ostringstream bytes;
  bytes << std::ifstream(folder / name).rdbuf();
  return {bytes.str(), writer->TakeNotices()};
}

TEST(WriterTest, WritesTheCanonicalWav) {
  EXPECT_EQ(Write("a.wav", 2).bytes, Wav{.channels = 2}.Bytes());
}

TEST(WriterTest, KeepsSamplesLayoutAndTagsButNotLoudness) {
  const Metadata metadata = {.layout = {.channel_count = 2, .mask = 0xc},
                             .tags = {{"TITLE", {"Tüne"}}, {"REPLAYGAIN_TRACK_GAIN", {"-3 dB"}}}};
  for (const char* name : {"a.wav", "a.rf64", "a.aiff", "a.caf", "a.flac"}) {
    SCOPED_TRACE(name);
    const Written written = Write(name, 2, metadata);
    EXPECT_TRUE(written.notices.empty());
    EXPECT_EQ(written.bytes.find("-3 dB"), std::string::npos);
    const Heard heard = Hear(written.bytes).value();
    EXPECT_EQ(heard.samples, kValues);
    EXPECT_EQ(heard.metadata.layout.mask, 0xc);
    EXPECT_EQ(heard.metadata.tags, (Tags{{"TITLE", {"Tüne"}}}));
  }
}

TEST(WriterTest, ReturnsOneNoticeOfAllThatIsDropped) {
  const Written written = Write(
      "a.raw", 1, {.tags = {{"TITLE", {"Tune"}}}, .chunks = {{Container::kWav, "bext", "Take"}}});
  EXPECT_EQ(written.bytes, kShorts);
  ASSERT_EQ(written.notices.size(), 1);
  EXPECT_EQ(written.notices[0].level, Notice::Level::kInfo);
  EXPECT_THAT(written.notices[0].text,
              ::testing::EndsWith("dropped the tags, the broadcast metadata (bext)"));
}

TEST(WriterTest, ReturnsAWarningIfOggMovesTheSpeakers) {
  const Written written = Write("a.ogg", 2, {.layout = {.channel_count = 2, .mask = 0xc}});
  ASSERT_EQ(written.notices.size(), 1);
  EXPECT_EQ(written.notices[0].level, Notice::Level::kWarning);
}

TEST(JoinedFilesTest, FlacAndOggAreReadToTheEndOfTheLast) {
  for (const char* name : {"a.flac", "a.ogg"}) {
    SCOPED_TRACE(name);
    const std::string one = Write(name, 1).bytes;
    const Heard heard = Hear(one + one).value();
    EXPECT_EQ(heard.samples.size(), 8);
    EXPECT_EQ(heard.promised_frames, std::nullopt);
    EXPECT_EQ(heard.warnings, "");
  }
}

TEST(OggTest, ALastPageWithAWrongChecksumCountsAsMissing) {
  std::string bytes = Write("a.ogg", 1).bytes;
  EXPECT_FALSE(Hear(bytes).value().is_truncated);
  bytes.back() ^= 1;
  const absl::StatusOr<Heard> heard = Hear(bytes);
  EXPECT_TRUE(!heard.ok() || heard->is_truncated);
}

}  // namespace
}  // namespace faltung::audio
