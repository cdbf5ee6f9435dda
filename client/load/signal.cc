#include "client/load/signal.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>

namespace faltung::load {
namespace {

// Primes, so that no block size divides the loop and no two streams start at the same place.
constexpr int64_t kLoopFrames = 262'139;
constexpr int64_t kStreamStep = 100'003;

// The largest error allowed, as a share of an output's RMS. The RMS of the engine's error is at
// most a tenth of this.
constexpr double kTolerance = 1e-5;

int64_t PlaceOf(int stream, int64_t frame) { return (stream * kStreamStep + frame) % kLoopFrames; }

}  // namespace

Signal::Signal(int channel_count, int64_t chunk_frames)
    : channel_count_(channel_count),
      chunk_frames_(chunk_frames),
      interleaved_((kLoopFrames + chunk_frames) * channel_count),
      planar_(channel_count) {
  std::mt19937 random(1);
  std::uniform_real_distribution<float> noise(-1, 1);
  const size_t loop = kLoopFrames * channel_count;
  for (size_t i = 0; i < interleaved_.size(); ++i) {
    interleaved_[i] =
        i < loop ? planar_[i % channel_count].emplace_back(noise(random)) : interleaved_[i - loop];
  }
}

size_t Signal::AppendChunk(int stream, int64_t chunk, std::vector<grpc::Slice>& slices) const {
  const size_t size = chunk_frames_ * channel_count_ * sizeof(float);
  slices.emplace_back(&interleaved_[PlaceOf(stream, chunk * chunk_frames_) * channel_count_], size,
                      grpc::Slice::STATIC_SLICE);
  return size;
}

std::span<const float> Signal::Noise(int stream, int64_t frame, int channel) const {
  return std::span(planar_[channel]).subspan(PlaceOf(stream, frame));
}

double Signal::ToleranceFor(double energy) { return kTolerance * std::sqrt(energy / 3); }

FilterSignal::FilterSignal(const DownloadedFilter& filter, int channel_count, int64_t chunk_frames)
    : Signal(channel_count, chunk_frames) {
  const int channels = filter.filter.channel_count();
  reverse_taps_.resize(channels);
  for (size_t i = filter.taps.size(); i-- > 0;)
    reverse_taps_[i % channels].push_back(filter.taps[i]);

  const int inputs = filter.filter.input_count();
  outputs_.resize(inputs > 0 ? channels / inputs : std::max(channels, channel_count));
  for (int o = 0; o < output_count(); ++o) {
    Output& output = outputs_[o];
    if (inputs == 0) output.paths.push_back({o % channel_count, o % channels});
    for (int i = 0; i < inputs; ++i) output.paths.push_back({i, i * output_count() + o});
    double energy = 0;
    for (const Path& path : output.paths) {
      const std::vector<double>& taps = reverse_taps_[path.filter_channel];
      energy = std::inner_product(taps.begin(), taps.end(), taps.begin(), energy);
    }
    output.tolerance = ToleranceFor(energy);
  }
  products_per_check_ = filter.filter.tap_count() * std::max(1, inputs);
}

bool FilterSignal::IsRight(int stream, int64_t frame, int output, float actual) const {
  double expected = 0;
  for (const Path& path : outputs_[output].paths) {
    const std::vector<double>& taps = reverse_taps_[path.filter_channel];
    for (int64_t left = std::min(std::ssize(taps), frame + 1); left > 0;) {
      const std::span<const float> noise = Noise(stream, frame + 1 - left, path.input);
      const int64_t count = std::min(left, std::ssize(noise));
      expected +=
          std::transform_reduce(taps.end() - left, taps.end() - left + count, noise.begin(), 0.0);
      left -= count;
    }
  }
  return std::abs(actual - expected) <= outputs_[output].tolerance;
}

std::vector<double> MakeRoomResponse(int64_t tap_count, int channel_count) {
  // Slowly enough that the last tap still matters to a check.
  constexpr double kDecay = 3;
  std::mt19937 random(2);
  std::normal_distribution<double> noise(0, std::sqrt(2 * kDecay / static_cast<double>(tap_count)));
  std::vector<double> taps(tap_count * channel_count);
  for (size_t i = 0; i < taps.size(); ++i) {
    const double share = static_cast<double>(i) / static_cast<double>(taps.size());
    taps[i] = noise(random) * std::exp(-kDecay * share);
  }
  return taps;
}

}  // namespace faltung::load
