#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <bit>
#include <string>
#include <vector>

#include "client/common/errors.h"
#include "tests/client/audio/test_files.h"

namespace faltung::audio {
namespace {

using namespace std::string_literals;
using ::testing::Each;
using ::testing::ElementsAre;
using ::testing::HasSubstr;

const std::string kTitleChunk = Chunk("LIST", "INFO" + Chunk("INAM", "Late\0"s));

// Frames of MPEG-1 layer III, mono at 48 kHz and 32 kbit/s. Each decodes to 1152 zeros.
std::string SilentMp3(int frames) {
  std::string bytes;
  for (int i = 0; i < frames; ++i) bytes += "\xff\xfb\x14\xc0" + std::string(92, '\0');
  return bytes;
}

// A file and a pipe must give the same.
class ReaderTest : public ::testing::TestWithParam<Source> {
 protected:
  static Heard Read(const std::string& bytes, const std::optional<RawSignal>& raw = std::nullopt) {
    const absl::StatusOr<Heard> heard = Hear(bytes, GetParam(), raw);
    EXPECT_TRUE(heard.ok()) << heard.status();
    return heard.value_or(Heard());
  }

  static std::string Refusal(const std::string& bytes,
                             const std::optional<RawSignal>& raw = std::nullopt) {
    return std::string(Hear(bytes, GetParam(), raw).status().message());
  }

  static RawSignal Raw(const std::string& type, int channels = 1) {
    return {RawTypesByName().at(type), channels};
  }
};

INSTANTIATE_TEST_SUITE_P(From, ReaderTest, ::testing::Values(Source::kFile, Source::kPipe),
                         [](const auto& test) { return test.index == 0 ? "File" : "Pipe"; });

TEST_P(ReaderTest, PassesOnPlainWavWithoutWaiting) {
  const Heard heard = Read(Wav{.channels = 2}.Bytes());
  EXPECT_EQ(heard.samples, kValues);
  EXPECT_EQ(heard.audio.channel_count, 2);
  EXPECT_EQ(heard.audio.sample_rate_hz, 8000);
  EXPECT_EQ(heard.promised_frames, 2);
  EXPECT_FALSE(heard.is_truncated);
  EXPECT_EQ(heard.warnings, "");
  EXPECT_EQ(heard.waits, 0);
}

TEST_P(ReaderTest, ScalesEachTypeOfWavSample) {
  const auto values = [](const Wav& wav) { return Read(wav.Bytes()).samples; };
  EXPECT_THAT(values({"\x00\x80\xc0\xff"s, 1, 8}), ElementsAre(-1, 0, 0.5, 127.0 / 128));
  EXPECT_THAT(values({Le(-1, 3) + Le(1 << 22, 3), 1, 24}), ElementsAre(-0x1p-23, 0.5));
  EXPECT_THAT(values({Le(-1, 4), 1, 32}), ElementsAre(-0x1p-31));
  EXPECT_THAT(values({Le(std::bit_cast<int32_t>(1.5F), 4), 3, 32}), ElementsAre(1.5));
  EXPECT_THAT(values({Le(std::bit_cast<int64_t>(0.1), 8), 3, 64}), ElementsAre(0.1));
  // The largest magnitudes of G.711's mu-law.
  EXPECT_THAT(values({"\x80\x00"s, 7, 8}), ElementsAre(32124.0 / 32768, -32124.0 / 32768));
}

TEST_P(ReaderTest, ReadsPastASizeThatIsTooSmallAndWarns) {
  for (const int64_t size : {0, 2}) {
    const Heard heard = Read(Wav{.stated_bytes = size}.Bytes() + kTitleChunk);
    EXPECT_EQ(heard.samples, kValues);
    EXPECT_THAT(heard.warnings, HasSubstr("in has more samples than its header says"));
  }
}

TEST_P(ReaderTest, TakesWhatFollowsTheSamplesAsMetadata) {
  const std::string id3v1 = "TAGLate" + std::string(121, '\0');
  for (const Wav& wav : {Wav{.trailer = kTitleChunk}, Wav{.trailer = id3v1},
                         Wav{.stated_bytes = UINT32_MAX, .trailer = kTitleChunk}}) {
    Heard heard = Read(wav.Bytes());
    EXPECT_EQ(heard.samples, kValues);
    EXPECT_THAT(heard.metadata.tags["TITLE"], ElementsAre("Late"));
    EXPECT_EQ(heard.warnings, "");
  }
}

TEST_P(ReaderTest, ReportsAWavThatIsCutShort) {
  const Heard heard = Read(Wav{.data = kShorts.substr(0, 5), .stated_bytes = 8}.Bytes());
  EXPECT_THAT(heard.samples, ElementsAre(0.5, -1));
  EXPECT_TRUE(heard.is_truncated);
}

TEST_P(ReaderTest, ReadsJoinedFilesAsOneIfTheirFormatsAgree) {
  const std::string wav = Wav{.data = Le(16384, 2)}.Bytes();
  EXPECT_THAT(Read(wav + wav + wav).samples, ElementsAre(0.5, 0.5, 0.5));
  EXPECT_THAT(Refusal(wav + Wav{.rate = 16000}.Bytes()), HasSubstr("to 1 channel at 16000 Hz"));
  EXPECT_THAT(Refusal(wav + Wav{.channels = 2}.Bytes()), HasSubstr("to 2 channels at 8000 Hz"));
}

TEST_P(ReaderTest, AnnouncesTheWaitForAPipeThatLibsndfileReads) {
  const Heard heard = Read(".snd" + Be(24, 4) + Be(4, 4) + Be(3, 4) + Be(8000, 4) + Be(1, 4) +
                           Be(16384, 2) + Be(-8192, 2));
  EXPECT_THAT(heard.samples, ElementsAre(0.5, -0.25));
  EXPECT_EQ(heard.waits, GetParam() == Source::kPipe ? 1 : 0);
}

TEST_P(ReaderTest, BringsTheChannelsOfAnAiffIntoTheOrderOfWav) {
  const auto chunk = [](const std::string& id, const std::string& body) {
    return id + Be(std::ssize(body), 4) + body;
  };
  const std::string rate_8000 = "\x40\x0b\xfa"s + std::string(7, '\0');
  const std::string centre_left_right = Be(114 << 16 | 3, 4) + Be(0, 8);
  const Heard heard =
      Read(chunk("FORM", "AIFF" + chunk("COMM", Be(3, 2) + Be(1, 4) + Be(16, 2) + rate_8000) +
                             chunk("CHAN", centre_left_right) +
                             chunk("SSND", Be(0, 8) + Be(4096, 2) + Be(8192, 2) + Be(16384, 2))));
  EXPECT_THAT(heard.samples, ElementsAre(0.25, 0.5, 0.125));
  EXPECT_EQ(heard.metadata.layout.mask, 7);
}

TEST_P(ReaderTest, CountsTheFramesOfAnMp3AndPassesOverDamage) {
  const Heard whole = Read(SilentMp3(10));
  EXPECT_EQ(whole.promised_frames, 10 * 1152);
  EXPECT_EQ(whole.samples.size(), 10 * 1152);
  EXPECT_THAT(whole.samples, Each(0));
  EXPECT_TRUE(Read(SilentMp3(10).substr(0, 900)).is_truncated);
  const Heard damaged = Read(SilentMp3(10) + std::string(3000, 'x') + SilentMp3(10));
  EXPECT_EQ(damaged.samples.size(), 20 * 1152);
  EXPECT_THAT(damaged.warnings, HasSubstr("in is damaged"));
}

TEST_P(ReaderTest, NamesAFormatThatItCannotRead) {
  EXPECT_THAT(Refusal(Be(24, 4) + "ftypM4A " + Be(0, 4)), HasSubstr("an MP4 or M4A file"));
  EXPECT_THAT(Refusal("MThd" + Be(6, 4)), HasSubstr("a MIDI file"));
  EXPECT_THAT(Refusal(Wav{.codec = 0x7777}.Bytes()), HasSubstr("an unusual codec"));
  EXPECT_THAT(Refusal(""), HasSubstr("is empty"));
  EXPECT_TRUE(HasMark(Hear(kShorts, GetParam()).status(), kUnknownFormat));
}

TEST_P(ReaderTest, ScalesRawSamples) {
  EXPECT_EQ(Read(kShorts, Raw("s16")).samples, kValues);
  EXPECT_THAT(Read(Le(-1, 3), Raw("s24")).samples, ElementsAre(-0x1p-23));
  EXPECT_THAT(Read("\x40\x80", Raw("cs8", 2)).samples, ElementsAre(0.5, -1));
  const Heard radio = Read("\x00\x80"s, Raw("cu8", 2));
  EXPECT_THAT(radio.samples, ElementsAre(-127.5 / 128, 0.5 / 128));
  EXPECT_TRUE(radio.metadata.is_iq);
}

TEST_P(ReaderTest, ReportsRawSamplesThatEndWithinAFrame) {
  const Heard heard = Read(kShorts, Raw("s16", 3));
  EXPECT_THAT(heard.samples, ElementsAre(0.5, -1, 0.25));
  EXPECT_TRUE(heard.is_truncated);
}

TEST_P(ReaderTest, NeverTakesAHeaderForRawSamples) {
  EXPECT_THAT(Refusal(Wav().Bytes(), Raw("s16")), HasSubstr("read as samples. Some advice"));
  EXPECT_EQ(Read("RIFF" + kShorts, Raw("s16")).samples.size(), 6);
}

TEST_P(ReaderTest, FindsTheSamplesOfASigmfArchive) {
  using testing::TarEntry;
  const std::string meta = TarEntry("r/r.sigmf-meta", R"({
      "global": {"core:datatype": "ri16_be", "core:sample_rate": 2e6, "core:trailing_bytes": 1},
      "captures": [{"core:sample_start": 1, "core:header_bytes": 3}]})");
  const std::string data = TarEntry("r/r.sigmf-data", Be(16384, 2) + "HHH" + Be(-8192, 2) + "T");
  const Heard heard = Read(TarEntry("r/._r.sigmf-meta", "attributes") + data + meta);
  EXPECT_THAT(heard.samples, ElementsAre(0.5, -0.25));
  EXPECT_EQ(heard.audio.sample_rate_hz, 2e6);
  EXPECT_FALSE(heard.is_truncated);
  EXPECT_THAT(Refusal(meta), HasSubstr("lacks its samples"));
  EXPECT_THAT(Refusal(meta + meta + data), HasSubstr("holds 2 recordings"));
  EXPECT_THAT(Refusal(data), HasSubstr("tar -xf"));
}

}  // namespace
}  // namespace faltung::audio
