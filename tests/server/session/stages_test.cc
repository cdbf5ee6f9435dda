// The stages of a stream, each on its own.

#include <array>

#include "server/session/encoder.h"
#include "server/session/gains.h"
#include "server/session/trim.h"
#include "tests/support/stream_harness.h"

namespace faltung::session {
namespace {

using dsp::SampleFormat;
using testing::Must;
using testing::Signal;

Signal Row(dsp::Planar<float> frames, int channel) {
  return {frames[channel], frames[channel] + frames.frame_count};
}

TEST(Decoder, AssemblesFramesFromSingleBytes) {
  const testing::Bytes bytes = testing::Encode({0.5, -1, 0.25, 0x1p-23}, SampleFormat::kS24);
  Decoder<float> decoder(SampleFormat::kS24, 2);
  dsp::PlanarBuffer<float> out(2, 2);
  for (size_t i = 0; i < bytes.size(); ++i) {
    const std::array chunk = {std::span(bytes).subspan(i, 1)};
    decoder.Push(chunk);
    ASSERT_EQ(decoder.frames_available(), i % 6 == 5 ? 1 : 0);
    Must(decoder.Read(out.First(2).Slice(decoder.frames_read(), decoder.frames_available())));
    EXPECT_EQ(decoder.CheckEnd().ok(), i % 6 == 5);
  }
  EXPECT_EQ(Row(out.First(2), 0), (Signal{0.5, 0.25}));
  EXPECT_EQ(Row(out.First(2), 1), (Signal{-1, 0x1p-23}));
}

TEST(Gains, SendsOneDelayedInputToEveryOutput) {
  dsp::History<float> history(1, 64);
  for (const float sample : {1.0F, 2.0F, 3.0F}) *history.Extend(1)[0] = sample;
  dsp::PlanarBuffer<float> wet(2, 3);
  wet[1][0] = 4;
  Gains<float>(history, 0.5, 10, 1).Apply(0, wet.First(3));
  EXPECT_EQ(Row(wet.First(3), 0), (Signal{0, 10, 20}));
  EXPECT_EQ(Row(wet.First(3), 1), (Signal{2, 10, 20}));
}

TEST(Trim, CutsByModeAndThenSkips) {
  const Trim trim({.mode = OutputMode::kSame, .skip_frame_count = 3}, 6);
  dsp::PlanarBuffer<float> frames(1, 4);
  EXPECT_EQ(trim.Keep(0, frames.First(4)).frame_count, 0);
  EXPECT_EQ(trim.Keep(4, frames.First(4)).data, frames[0] + 1);
  EXPECT_EQ(trim.Keep(8, frames.First(4)).frame_count, 4);
  EXPECT_EQ(trim.End(10, 5), 12);
  EXPECT_EQ(trim.End(0, 5), 0);
}

TEST(Encoder, InterleavesAndCounts) {
  dsp::PlanarBuffer<float> frames(2, 2);
  frames[0][1] = 2;
  frames[1][0] = -0.5;
  Encoder<float> encoder(SampleFormat::kS16, 2);
  testing::Bytes bytes(8);
  Must(encoder.Write(frames.First(2), bytes.data()));
  EXPECT_EQ(testing::Decode(bytes, SampleFormat::kS16), (Signal{0, -0.5, 1 - 0x1p-15, 0}));
  EXPECT_EQ(encoder.frames_written(), 2);
  EXPECT_EQ(encoder.clipped_samples(), 1);
}

}  // namespace
}  // namespace faltung::session
