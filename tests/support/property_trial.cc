#include "tests/support/property_trial.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "server/filter/derived.h"

namespace faltung::testing {
namespace {

using dsp::SampleFormat;
using session::Alignment;
using session::Framing;
using session::OutputMode;

// So low a rate takes a small reservation, for which even a build with sanitizers has room.
constexpr double kStreamRate = 48;

}  // namespace

Trial::Trial(StreamHarness& harness, uint64_t seed, std::string prefix)
    : harness_(harness), random_(seed), prefix_(std::move(prefix)) {
  DrawConfig();
  frames_ = random_.OneIn(30)
                ? 0
                : random_.LogBetween(1, config_.framing ? 3000 : 30'000 / config_.up_factor);
  input_ = random_.Noise(frames_ * config_.channel_count);
  DrawFilter(0, 0);
  const bool may_switch = !config_.changes_rate() && (config_.mode == OutputMode::kFull ||
                                                      config_.mode == OutputMode::kCausal);
  for (int64_t frame = 0; may_switch && !random_.OneIn(3) && filters_.size() < 6;) {
    frame = random_.OneIn(4) ? frame : random_.Between(frame, frames_);
    DrawFilter(frame, random_.OneIn(4) ? 0 : random_.LogBetween(1, 5000));
  }
  if (config_.framing && random_.OneIn(2)) {
    int64_t taps = 0;
    for (const ModelFilter& filter : filters_) taps = std::max(taps, filter.tap_count());
    config_.framing->fft_size = config_.framing->window_size + taps - 1 + random_.Between(0, 9);
  }
  DrawSteps();
}

void Trial::Check(const std::vector<session::StreamInfo>& infos, const Signal& output,
                  const session::StreamSummary& summary) const {
  const ModelOutput expected = RunModel(config_, filters_, input_);
  std::vector<int64_t> start_frames;
  start_frames.reserve(infos.size());
  for (const session::StreamInfo& info : infos) start_frames.push_back(info.start_frame_index);
  EXPECT_EQ(start_frames, expected.start_frames);
  EXPECT_EQ(infos.back().delay_frame_count, expected.delay);
  EXPECT_EQ(infos.front().output_channel_count, expected.channel_count);
  EXPECT_EQ(summary.input_frame_count, frames_);
  EXPECT_EQ(summary.output_frame_count * expected.channel_count, std::ssize(expected.samples));
  Compare(output, expected, summary.clipped_sample_count);
  for (const session::StreamInfo& info : infos) CheckTimeline(info, expected);
}

void Trial::CheckTimeline(const session::StreamInfo& info, const ModelOutput& expected) const {
  const session::StreamTimeline& timeline = info.timeline;
  const int64_t history =
      std::max({int64_t{8192}, filters_.front().tap_count(), config_.history_frame_count});
  EXPECT_EQ(timeline.first_frame_index, expected.first_frame);
  EXPECT_EQ(timeline.history_frame_count, history);
  EXPECT_GE(timeline.resume_frame_count * config_.up_factor,
            std::max({info.tap_count, history, expected.delay.value_or(0)}));
  if (filters_.size() > 1 || frames_ == 0) return;
  const double frames =
      std::ceil(static_cast<double>(frames_ * config_.up_factor + timeline.extra_frame_count) /
                config_.down_factor);
  EXPECT_EQ(std::max<int64_t>(0, std::llround(frames) - config_.skip_frame_count) *
                expected.channel_count,
            std::ssize(expected.samples));
}

void Trial::DrawConfig() {
  using enum SampleFormat;
  using enum OutputMode;
  config_ = {.filter = prefix_ + "0",
             .channel_count = random_.Pick({1, 1, 2, 2, 3, 5}),
             .sample_rate_hz = kStreamRate,
             .resample_filter = true,
             .input_format = random_.Pick({kF32, kF32, kF64, kS16, kS24, kS32}),
             .output_format = random_.Pick({kF32, kF32, kF64, kS16, kS24, kS32}),
             .mode = random_.Pick({kFull, kFull, kCausal, kSame, kValid}),
             .wet_gain = random_.Pick({1.0, 1.0, -0.3, 4.0}),
             .skip_frame_count = random_.OneIn(4) ? random_.LogBetween(1, 3000) : 0,
             .history_frame_count = random_.OneIn(4) ? random_.Between(0, 15'000) : 0,
             .chunk_frames_hint = random_.OneIn(2) ? random_.LogBetween(1, 50'000) : 0,
             .reproducible = random_.OneIn(4)};
  config_.real_time = config_.chunk_frames_hint > 2 && config_.chunk_frames_hint % 2 == 0;
  config_.alignment = random_.Pick({Alignment::kNone, Alignment::kLead});
  if ((config_.mode == kFull || config_.mode == kCausal) && random_.OneIn(3)) {
    config_.alignment = random_.Pick({Alignment::kPeak, Alignment::kOnset});
  }
  if (config_.alignment != Alignment::kNone && random_.OneIn(6)) {
    config_.delay_frame_count = random_.LogBetween(1, 30'000) - 1;
  }
  outputs_ = random_.OneIn(2) ? config_.channel_count : static_cast<int>(random_.Between(1, 3));
  if (config_.channel_count == 1 || config_.channel_count == outputs_) {
    config_.dry_gain = random_.Pick({0.0, 0.0, 0.7});
  }
  if (random_.OneIn(4)) {
    using enum dsp::WindowShape;
    const auto window = random_.Pick({kRectangular, kHann, kHamming, kBlackman, kBartlett});
    const int64_t hop = random_.LogBetween(3, 300);
    const int64_t hops = window == kRectangular ? random_.Between(1, 3)
                         : window == kBlackman  ? random_.Between(3, 5)
                                                : 2 * random_.Between(1, 2);
    config_.framing = Framing{hop * hops, hop, window};
  }
  if (random_.OneIn(4)) DrawRateChange();
}

void Trial::DrawRateChange() {
  const int most = random_.Pick({4, 12, session::kMaxRateFactor});
  config_.up_factor = random_.OneIn(3) ? 1 : static_cast<int>(random_.LogBetween(1, most));
  config_.down_factor = static_cast<int>(random_.LogBetween(config_.up_factor > 1 ? 1 : 2, most));
  if (config_.mode == OutputMode::kValid) config_.mode = OutputMode::kSame;
  if (config_.alignment != Alignment::kNone) config_.alignment = Alignment::kLead;
  config_.resample_filter = false;
  config_.dry_gain = 0;
  config_.framing.reset();
}

void Trial::DrawFilter(int64_t frame, int64_t fade) {
  const int inputs = config_.channel_count;
  filter::FilterInfo fields = {.name = prefix_ + std::to_string(filters_.size()),
                               .channel_count = inputs * outputs_,
                               .input_count = inputs};
  if ((inputs == 1 || inputs == outputs_) && random_.OneIn(2)) {
    fields.input_count = 0;
    fields.channel_count = inputs == outputs_ && random_.OneIn(2) ? 1 : outputs_;
  }
  const bool is_resampled = config_.resample_filter && random_.OneIn(6);
  fields.sample_rate_hz = is_resampled ? random_.Pick({44.1, 96.0})
                                       : random_.Pick({0.0, kStreamRate * config_.up_factor});

  // Long filters have few taps other than zero, which keeps the model quick.
  int64_t tap_count = random_.LogBetween(1, is_resampled || config_.framing ? 600 : 25'000);
  // Filters of one length share the spectra of the input.
  if (!filters_.empty() && !is_resampled && random_.OneIn(2)) {
    tap_count = filters_.back().tap_count() + random_.Pick({0, 0, 1});
  }
  const int64_t count = std::min<int64_t>(tap_count, 100);
  Signal taps(tap_count * fields.channel_count);
  for (int c = 0; c < fields.channel_count; ++c) {
    if (c > 0 && random_.OneIn(5)) continue;
    for (int64_t i = 0; i < count; ++i) {
      const int64_t tap = i < 2 ? i * (tap_count - 1) : random_.Between(0, tap_count - 1);
      taps[tap * fields.channel_count + c] = random_.Noise(1)[0] / std::sqrt(count);
    }
  }
  filter::LoadedFilter used;
  if (filters_.empty() && random_.OneIn(3)) {
    config_.filter = fields.name = "";
    config_.inline_filter = used = Must(harness_.Build(fields, taps));
  } else {
    used = harness_.MustLoad(harness_.Add(fields, taps).name);
  }
  int64_t middle = (tap_count - 1) / 2;
  if (is_resampled) {
    used = Must(Resample(used, kStreamRate, {}));
    middle = used.lead +
             std::llround(static_cast<double>(middle) * (kStreamRate / fields.sample_rate_hz));
  }
  filters_.push_back({used.taps->values, fields.channel_count, fields.input_count, used.lead, frame,
                      fade, middle});
}

void Trial::DrawSteps() {
  const Bytes bytes = Encode(input_, config_.input_format);
  const int64_t frame_bytes = dsp::BytesPerSample(config_.input_format) * config_.channel_count;
  int64_t sent = 0;
  for (size_t i = 1; i < filters_.size(); ++i) {
    // A switch may come within the frame at which it starts.
    const int64_t at = std::clamp(filters_[i].frame * frame_bytes + random_.Between(0, 1), sent,
                                  std::ssize(bytes));
    DrawChunks(std::span(bytes).subspan(sent, at - sent), frame_bytes);
    sent = at;
    steps_.push_back(
        {.filter_switch = session::FilterSwitch{prefix_ + std::to_string(i), filters_[i].fade}});
  }
  DrawChunks(std::span(bytes).subspan(sent), frame_bytes);
}

// Runs of chunks: of whole frames, or of any number of bytes down to none.
void Trial::DrawChunks(std::span<const std::byte> bytes, int64_t frame_bytes) {
  while (!bytes.empty()) {
    const int64_t size = random_.OneIn(2) ? random_.LogBetween(1, 2000) * frame_bytes
                                          : random_.LogBetween(1, 3000) - random_.Between(0, 1);
    for (int64_t repeat = random_.LogBetween(1, 80); repeat > 0; --repeat) {
      const auto chunk = bytes.first(std::min(size, std::ssize(bytes)));
      bytes = bytes.subspan(chunk.size());
      steps_.push_back({Bytes(chunk.begin(), chunk.end())});
    }
  }
}

void Trial::Compare(const Signal& actual, const ModelOutput& expected, int64_t clipped) const {
  ASSERT_EQ(actual.size(), expected.samples.size());
  const SampleFormat format = config_.output_format;
  const bool is_double = config_.input_format == SampleFormat::kF64 || format == SampleFormat::kF64;
  const bool is_integer = format != SampleFormat::kF32 && format != SampleFormat::kF64;
  const double step = std::ldexp(1, static_cast<int>(1 - 8 * dsp::BytesPerSample(format)));
  // Relative to the loudest part, since the output may be a quiet stretch after it.
  double level = expected.level;
  for (const double sample : expected.samples) level = std::max(level, std::abs(sample) / 4);
  const double tolerance = level * (is_double && format != SampleFormat::kF32 ? 1e-14 : 1e-6);

  Signal errors;
  int64_t surely_clipped = 0;
  int64_t maybe_clipped = 0;
  for (size_t i = 0; i < actual.size(); ++i) {
    const double exact = expected.samples[i];
    if (!is_integer) {
      errors.push_back(actual[i] - exact);
      continue;
    }
    const double error = std::abs(actual[i] - std::clamp(exact, -1.0, 1 - step));
    errors.push_back(std::max(0.0, error - step / 2));
    const double excess = std::abs(exact + step / 2) - 1;
    surely_clipped += static_cast<int64_t>(excess > 10 * tolerance);
    maybe_clipped += static_cast<int64_t>(excess > -10 * tolerance);
  }
  EXPECT_LE(Rms(errors), tolerance);
  EXPECT_TRUE(clipped >= surely_clipped && clipped <= maybe_clipped) << clipped;
}

}  // namespace faltung::testing
