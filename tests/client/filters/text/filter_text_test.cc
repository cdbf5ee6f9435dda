#include <fmt/format.h>

#include <cmath>
#include <fstream>

#include "client/filters/files/filter_file.h"
#include "tests/support/reference.h"
#include "tests/support/status_matchers.h"
#include "tests/support/temporary_folder.h"

namespace faltung::filters {
namespace {

using testing::Fails;
using testing::IsInvalid;
using testing::Must;
using testing::Signal;

class FilterTextTest : public ::testing::Test {
 protected:
  absl::StatusOr<FilterData> Read(const std::string& content, int channel_count = 0,
                                  TapLimits limits = {}) {
    std::ofstream(folder_ / "filter", std::ios::binary) << content;
    return ReadFilterFile(folder_ / "filter", {.channel_count = channel_count, .limits = limits});
  }

  void Expect(const std::vector<std::string>& contents, const Signal& taps, int channel_count) {
    for (const std::string& content : contents) {
      const absl::StatusOr<FilterData> filter = Read(content);
      EXPECT_TRUE(filter.ok() && filter->taps == taps && filter->channel_count == channel_count)
          << content << "\ngives " << filter.status() << " "
          << ::testing::PrintToString(filter.value_or(FilterData()).taps);
    }
  }

  testing::TemporaryFolder folder_;
};

TEST_F(FilterTextTest, OneChannelAsProgramsWriteIt) {
  Expect({"0.5\n-0.25\n1\n",
          "0.5, -0.25, 1,",
          "0.5;-0.25;1",
          "0,5;-0,25;1",
          "\n+0.5\r\r\u22122.5E-1\r1.",
          "0.5" + std::string(100, '0') + "\n-2.5D-01\n1\n\x1a",
          "# a\n% b\n* c\n// d\nRoom 1,2\ngain\n.5 # first\n/* two\nlines */ -.25\n1 // last",
          "[ 0.5  -0.25\n  1.  ]",
          "array([ 0.5 , -0.25,\n        1.  ], dtype=float32)",
          "[np.float64(0.5), np.float64(-0.25), np.float64(1.0)]",
          "[[0.5]\n [-0.25]\n [1.]]",
          "h = [0.5 ...\n -0.25 1]';",
          "h = [0.5; -0.25; 1];",
          "Radix = 10;\nCoefData = 0.5,\n-0.25,\n1;",
          "h =\n\n  Columns 1 through 2\n\n  0.5  -0.25\n\n  Column 3\n\n  1\n",
          "h =\n\n   1.0e+01 *\n\n   0.05  -0.025  0.1\n",
          "# name: h\n# type: matrix\n# rows: 1\n# columns: 3\n 0.5 -0.25 1\n\n\n",
          "% FIR\nNumerator:  \n0.5\n-0.25\n1\nDenominator:\n1\n",
          "b0 = 0.5,\nb1 = -0.25,\nb2 = 1,\n",
          "const float h[3] = {\n  0.5f, -0.25f,\n  1.0f,\n};",
          "\"0,5\"\n\"-0,25\"\n\"1\"\n\"\"\n",
          "b = [0.5 -0.25 1];\na = 1;\n",
          "b,0.5,-0.25,1\na,1,0,0\n",
          "b,a\n0.5,1\n-0.25,\n1,\n",
          "# num den\n1 2\n-0.5 0\n2 0\n",
          ",time,h\n0,0,0.5\n1,0.1,-0.25\n2,0.2,1\n",
          "Lowpass 60 dB\nCutoff 0.25\n0.5\n-0.25\n1\n",
          "sep=;\n;0,5;\n;;\n;-0,25;\n;1;\n",
          ",0\n0,0.5\n1,-0.25\n2,1.0\n",
          "time\tvalue\n0\t0.5\n0.000021\t-0.25\n0.000042\t1\n"},
         {0.5, -0.25, 1}, 1);
}

TEST_F(FilterTextTest, AColumnIsAChannel) {
  Expect({"0.5,0.25\n-1,2\n", "L;R\n0,5;0,25\n-1;2\n", "0,5\t0,25\n-1\t2", "0,5 0,25\n-1 2",
          "\"0,5\",\"0,25\"\n\"-1\",\"2\"", "[[0.5, 0.25],\n [-1, 2]]", "[0.5 0.25; -1 2]",
          "[0.5, 0.25]\n[-1, 2]", "0.5, 0.25,\n-1, 2,\n"},
         {0.5, 0.25, -1, 2}, 2);
}

TEST_F(FilterTextTest, ComplexTapsBecomeAMatrix) {
  Expect({"(1+2j)\n(0.5-3j)", "[1. +2.j 0.5-3.j]", "1 + 2i   0.5 - 3i", "(1+2j),(0.5+-3j)",
          "# name: h\n# type: complex matrix\n (1,2) (0.5,-3)",
          "restype,fir\nfs,8.0\nntaps,2\ntaps,(1+2j),(0.5-3j)"},
         {1, 2, -2, 1, 0.5, -3, 3, 0.5}, 4);
  EXPECT_EQ(Must(Read("1\n2j")).input_count, 2);
}

TEST_F(FilterTextTest, HeadersGiveTheRateAndAreNotTaps) {
  const std::string rew =
      "* saved by REW\n96 // Peak index\n2 // Response length\n"
      "1,0416666666666666E-5 // Sample interval (seconds)\n* Data start\n0,5\n";
  EXPECT_EQ(Must(Read(rew + "-1,5E-3\n")).taps, (Signal{0.5, -1.5e-3}));
  EXPECT_EQ(Must(Read(rew + "1\n")).sample_rate_hz, 96000);
  EXPECT_TRUE(IsInvalid(Read(rew), {"1 tap, but its header says 2"}));
  EXPECT_EQ(Must(Read("# Sample rate: 44.1 kHz\n1")).sample_rate_hz, 44100);
  const FilterData radio = Must(Read("restype,fir\nfs,320000.0\ngain,2.0\ntaps,1,2\n"));
  EXPECT_EQ(std::pair(radio.taps, radio.sample_rate_hz), std::pair(Signal{1, 2}, 320000.0));
}

TEST_F(FilterTextTest, ChannelsSettleWhatIsAmbiguous) {
  EXPECT_TRUE(IsInvalid(Read("0,5\n0,25\n"), {"line 1", "--channels"}));
  EXPECT_EQ(Must(Read("0,5\n0,25\n", 1)).taps, (Signal{0.5, 0.25}));
  EXPECT_EQ(Must(Read("0,5\n0,25\n", 2)).taps, (Signal{0, 5, 0, 25}));

  EXPECT_TRUE(IsInvalid(Read("1, 2,\n3, 5\n"), {"--channels 1"}));
  EXPECT_EQ(Must(Read("1, 2,\n3, 5\n", 1)).tap_count(), 4);
  EXPECT_EQ(Must(Read("0,1\n0.5,0.25\n")).notices.size(), 1);

  const std::string indexed = "1 0.5\n2 0.7\n3 0.1\n";
  EXPECT_EQ(Must(Read(indexed)).notices.size(), 1);
  EXPECT_EQ(Must(Read(indexed, 2)).taps, (Signal{1, 0.5, 2, 0.7, 3, 0.1}));
  EXPECT_EQ(Must(Read("1 0.5\n2 0.7\n")).channel_count, 2);

  const std::string wide = "1 0 0 0 0 0 0 0 0\n2 0 0 0 0 0 0 0 3\n";
  EXPECT_TRUE(IsInvalid(Read(wide), {"--channels 2", "--channels 9"}));
  EXPECT_EQ(Must(Read(wide, 2)).at(8, 1), 3);
  EXPECT_TRUE(IsInvalid(Read(wide, 3), {"does not fit --channels 3"}));
}

TEST_F(FilterTextTest, MessagesNameTheCallersFlagsAndQuoteTheFileAsItIs) {
  const std::string path = folder_ / "at --rate 8";
  const FilterFileOptions options = {.flags = {"format=", "channels=", "rate="}};

  const std::vector<std::pair<const char*, const char*>> refusals = {
      {"0,5\n0,25\n", "Give channels= 1 or channels= 2"},
      {"b,a\n0.5,1\n0.5,0.3\n", "give channels="},
      {"just words\n", "give format="}};
  for (const auto& [content, advice] : refusals) {
    std::ofstream(path) << content;
    EXPECT_TRUE(IsInvalid(ReadFilterFile(path, options), {"at --rate 8", advice})) << content;
  }
  std::ofstream(path) << "Preamp: -3 dB\n";  // An equalizer needs a sample rate.
  EXPECT_TRUE(Fails(ReadFilterFile(path, options), absl::StatusCode::kFailedPrecondition,
                    {"at --rate 8", "as in rate= 48k"}));

  std::ofstream(path) << "made with --channels 2\nright,left\n0.5,0.25\n0.1,0.7\n";
  const std::vector<Notice> notices = Must(ReadFilterFile(path, options)).notices;
  ASSERT_EQ(notices.size(), 2);
  EXPECT_EQ(notices[0].level, Notice::Level::kWarning);
  EXPECT_TRUE(notices[0].text.starts_with(path + ": the heading \"right\""));
  EXPECT_EQ(notices[1].level, Notice::Level::kInfo);
  EXPECT_EQ(
      notices[1].text,
      path + ": skipped 2 lines of text above the numbers, from \"made with --channels 2\" on");
}

TEST_F(FilterTextTest, RefusesWhatWouldBeMisread) {
  const std::vector<std::pair<std::string, const char*>> cases = {
      {"1\n2\noops\n3\n", "line 3: \"oops\" is not a number"},
      {"1 2\n3\n4 5\n", "line 2: this row has 1 number"},
      {"0.5x\n1\n2\n", "line 1"},
      {"0.5,abc\n1.5,2\n", "line 1"},
      {"0.5\n#DIV/0!\n1\n", "line 2"},
      {"#N/A\n0.5\n", "line 1"},
      {"0.5\n50 %\n", "line 2"},
      {"0.5\n(0.25)\n", "line 2"},
      {"0.5\nnan\n", "line 2: \"nan\" is not a finite number"},
      {"1e999\n", "not a finite number"},
      {"0.5;;1\n", "a cell is empty"},
      {"0.5;\n;0.5\n", "line 2: a cell is empty"},
      {"0,5;1\n0.5;1\n", "line 2"},
      {"0,5,0,05\n", "\"05\""},
      {"567\n1.234\n-12.345\n", "thousand"},
      {"\"1,234\"\n\"2,345\"\n", "thousand"},
      {"[0.1 0.2 0.3 ... 0.7 0.8 0.9]", "numpy.save"},
      {"[0.1 0.2 0.3 ...\n 0.7 0.8 0.9]", "numpy.save"},
      {"[0.1, 0.2,\n0.3", "cut short"},
      {"b = [1 2]\na = [1 0.5]", "line 2"},
      {"# name: h\n1\n# name: fs\n48000", "line 3: a second set"},
      {"Numerator:\n1\nDenominator:\n1\n0.5\n", "IIR"},
      {"biquad1,\nb0=1,\n", "IIR"},
      {"b0=1,\nb1=0,\na1=0.5\n", "IIR"},
      {"restype,iir\nb,1,2\n", "IIR"},
      {"b0 = 1,\nb2 = 1,\n", "out of order"},
      {"* Freq(Hz) SPL(dB)\n20 80.5\n", "frequency response"},
      {"(array([0.2, 0.4]), array([1., -0.37]))", "a second set"},
      {"# rows: 3\n# columns: 1\n1\n2\n", "its header says 3"},
      {"0.5 ; center tap\n0.2\n", "line 1"},
      {"1e-3x\n0.2\n", "line 1"},
      {"frequency,raw\n20.0,0.5\n", "frequency response"},
      {"h = 1\u00d72\n10-3 \xc3\x97\n0.1 0.2\n", "line 2: this factor"},
      {"n/a\n0.2\n", "line 1"},
      {"L,R\nabout 0.5,0.25\n1,2.5\n", "line 2: \"about"},
      {"h\n0.1\n\"\"\n0.3\n", "line 3: a cell is empty"},
      {"h\n\"\"\n0.1\n0.3\n", "line 2: a cell is empty"},
      {"L\tR\nabout 0.5\t0.25\n1\t2.5\n", "line 2: \"about"},
      {"L R\nca. 5 25\n1 2\n", "line 2: \"ca."},
      {"h\nabout 0.5\n1\n", "line 2: \"about"},
      {"L\tR\n\t0.5\n1\t2.5\n", "line 2: this row has 1 number"},
      {"time,h\n0,0.5\n1,0.2\n5,0.1\n", "not evenly spaced"},
      {"b = [1 2]\na = [1 0.5 0.1]", "IIR"},
      {"b,a\n0.5,1\n0.5,0.3\n", "IIR"},
      {"b0,b1,b2,a1,a2\n1,2,3,4,5\n", "IIR"},
      {"zeros;poles\n-1;0.5\n", "IIR"},
      {"f (Hz)\tH\n0\t1\n1\t0.5\n2\t0.1\n", "frequency response"},
      {"n,Level [dB]\n0,-3\n1,-6\n", "dB"},
      {"Length processed: 3 samples\n1\n2\n", "its header says 3"},
      {"just words\n", "no row of numbers"},
      {"", "is empty"},
      {std::string(200'000, '1'), "without a separator"},
  };
  for (const auto& [content, message] : cases) {
    EXPECT_TRUE(IsInvalid(Read(content), {message})) << content.substr(0, 100);
  }
}

TEST_F(FilterTextTest, ChannelsMayHaveTheNamesOfOtherThings) {
  Expect({"A,B\n1,0.5\n0,0.25\n0,0.5\n", "W,X\n1,0.5\n0,0.25\n0,0.5\n",
          "# frequency sampling\n1 0.5\n0 0.25\n0 0.5\n"},
         {1, 0.5, 0, 0.25, 0, 0.5}, 2);
}

TEST_F(FilterTextTest, AudacitysChannelsMayAlternate) {
  Expect({"x.txt   2 channels (stereo)\nLeft and right channels on alternate lines.\n\n1\n2\n5\n4"},
         {1, 2, 5, 4}, 2);
}

TEST_F(FilterTextTest, CoeInEveryRadix) {
  Expect({"radix=10;\ncoefdata=16,-30,0;",
          "RADIX = 16 ; hex\nCoefData =\n0010,\nFFE2,\n0000;\n; the end\n",
          "radix=16; coefdata=10 e2 0;",
          "; radix=10;\nradix=2;\ncoefdata=010000,\n100010, ; negative\n0\n;",
          "Radix = 16;\nCoefficient_Width = 10;\nCoefData = 010,\n3e2,\n000;",
          "radix=16;\ncoefficient_width=10;\ncoefdata=0x0010,0xffe2,0x0000;",
          "memory_initialization_radix=16;\nmemory_initialization_vector=\n010\nfe2\n000;",
          "component_name=fir;\nradix=\n16;\ncoefdata=10,e2,00;\ncoefficient_width=8;"},
         {16, -30, 0}, 1);
  Expect({"radix=16;\ncoefficient_width=16;\ncoefdata=1e2,90;"}, {482, 144}, 1);
  std::string long_line = "radix=10;coefdata=";
  for (int i = 0; i < 20'000; ++i) long_line += "1234,";
  Expect({long_line + "1234;", long_line + "1234\n;"}, std::vector<double>(20'001, 1234), 1);

  const std::vector<std::pair<std::string, const char*>> cases = {
      {"coefdata=10,20;", "no radix"},
      {"radix=8;\ncoefdata=10;", "line 1: the radix"},
      {"radix=16;\n10\n20\n", "no coefficients"},
      {"radix=2;\ncoefdata=01,\n12;", "line 3: \"12\" is not a number in radix 2"},
      {"radix=10;\ncoefdata=1f;", "radix 10"},
      {"radix=16;\ncoefdata=10,,20;", "missing"},
      {"radix=16;\ncoefdata=10,2", "cut short"},
      {"radix=16;\ncoefdata=10;\n20;", "line 3"},
      {"radix=10;\ncoefdata=1,2; 3,4;", "starts a comment"},
      {"radix=16;\ncoefficient_width=8;\ncoefdata=120;", "does not fit"},
  };
  for (const auto& [content, message] : cases) {
    EXPECT_TRUE(IsInvalid(Read(content), {message})) << content;
  }
}

TEST_F(FilterTextTest, StopsAtTheLimits) {
  const TapLimits limits = {.max_taps = 3, .max_values = 6};
  EXPECT_TRUE(Read("0 1 1\n1 1 1\n2 1 1\n", 0, limits).ok());
  EXPECT_TRUE(IsInvalid(Read("1\n1\n1\n1\noops", 0, limits), {"line 4", "--max-taps"}));
  EXPECT_TRUE(IsInvalid(Read("1 1 1 1 1 1", 0, limits), {"--max-taps"}));
  EXPECT_TRUE(IsInvalid(Read("1 1 1\n1 1 1\n1 1 1", 0, limits), {"--max-filter-values"}));
}

// Writes taps in a style that is drawn at random.
class Writer {
 public:
  explicit Writer(testing::Random& random) : random_(random) {}

  std::u16string Write(const Signal& taps, int columns) {
    const char* line_end = random_.Pick({"\n", "\r\n", "\r"});
    const char* separator = has_commas_ && !is_quoted_ ? random_.Pick({";", "\t", " ", "; "})
                                                       : random_.Pick({",", ", ", ";", "\t", "  "});
    std::string text = random_.Pick({"", "# Room 2, left", "Taps \xe9", "\"a\",\"b\""});
    text += line_end;
    for (size_t i = 0; i < taps.size(); ++i) {
      text += Spell(taps[i]);
      const bool ends_row = (i + 1) % columns == 0;
      if (ends_row && i + 1 == taps.size() && random_.OneIn(2)) break;
      text += ends_row ? line_end : separator;
      if (ends_row && random_.OneIn(50)) text += line_end;
    }
    std::u16string wide;
    const bool has_true_minus = random_.OneIn(4);
    for (const char c : text) {
      wide += c == '-' && has_true_minus ? u'\u2212' : static_cast<unsigned char>(c);
    }
    return wide;
  }

  std::string Encode(std::u16string text) {
    if (random_.OneIn(2)) text.insert(0, 1, u'\ufeff');
    const int unit = random_.Pick({1, 1, 2, 4});
    const bool is_big_endian = random_.OneIn(2);
    std::string bytes;
    for (const char32_t c : text) {
      if (unit == 1 && c > 0xff) {
        bytes += c == 0xfeff ? "\xef\xbb\xbf" : "\xe2\x88\x92";
        continue;
      }
      for (int i = 0; i < unit; ++i) {
        bytes += static_cast<char>(c >> 8 * (is_big_endian ? unit - 1 - i : i));
      }
    }
    return bytes;
  }

  bool needs_channel_count(int columns) const { return has_commas_ && !is_quoted_ && columns == 1; }

 private:
  std::string Spell(double tap) const {
    std::string text = fmt::format(fmt::runtime(form_), tap);
    if (has_commas_) std::replace(text.begin(), text.end(), '.', ',');
    return is_quoted_ ? '"' + text + '"' : text;
  }

  testing::Random& random_;
  const char* form_ = random_.Pick({"{}", "{:.18e}", "{:+.17E}", "{:.60f}"});
  bool has_commas_ = random_.OneIn(2);
  bool is_quoted_ = random_.OneIn(4);
};

TEST_F(FilterTextTest, AnySeparatorEncodingAndNumberFormGivesTheSameBits) {
  for (uint64_t seed = 0; seed < 600; ++seed) {
    testing::Random random(seed);
    const auto channels = static_cast<int>(random.Between(1, 4));
    // Some are long enough to cross the reader's buffers.
    Signal taps = random.Noise(channels * random.LogBetween(8, seed % 10 == 0 ? 30'000 : 100));
    for (double& tap : taps) tap = std::ldexp(tap / 3, static_cast<int>(random.Between(-40, 10)));
    const int columns = channels == 1 && random.OneIn(2) ? static_cast<int>(taps.size()) : channels;
    Writer writer(random);
    const absl::StatusOr<FilterData> filter = Read(writer.Encode(writer.Write(taps, columns)),
                                                   writer.needs_channel_count(columns) ? 1 : 0);
    ASSERT_TRUE(filter.ok()) << "seed " << seed << ": " << filter.status();
    ASSERT_TRUE(filter->taps == taps && filter->channel_count == channels) << "seed " << seed;
  }
}

TEST_F(FilterTextTest, ScrapsOfTextGiveAnErrorOrAWholeFilter) {
  testing::Random random(1);
  int accepted = 0;
  for (int trial = 0; trial < 4000; ++trial) {
    std::string text;
    for (int64_t i = random.Between(1, 12); i > 0; --i) {
      text += random.Pick({"1",  "0.5",  ",",  ";",  " ",  "\n",  "[",     "]",
                           "(",  ")",    "\"", "'",  "-",  "j",   "e",     "=",
                           "b0", "taps", "#",  "/*", "*/", "...", "array", "Denominator:"});
    }
    const absl::StatusOr<FilterData> filter = Read(text);
    accepted += static_cast<int>(filter.ok());
    ASSERT_TRUE(filter.ok()
                    ? filter->tap_count() * filter->channel_count == std::ssize(filter->taps)
                    : absl::IsInvalidArgument(filter.status()))
        << text;
  }
  EXPECT_GT(accepted, 50);
}

}  // namespace
}  // namespace faltung::filters
