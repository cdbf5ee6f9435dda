#include "server/dsp/rates/phase_matrix.h"

#include <algorithm>
#include <vector>

#include "server/dsp/rates/branches.h"

namespace faltung::dsp {
namespace {

// No FFT pays for shorter filters.
constexpr int64_t kMinPhaseTaps = 16;
constexpr int64_t kMaxPathsPerSum = 32;
// Each channel of the matrix has buffers of a whole block, however short its filter is. Beyond this
// many samples, they may be only a few times as large as the history of an ordinary stream.
constexpr int64_t kFreeBufferSamples = int64_t{1} << 20;
constexpr int64_t kMaxBuffersPerHistory = 4;

// Nanoseconds, fitted to the benchmark of rate changes.
constexpr double kPerDealtSample = 0.4;
constexpr double kPerPathAndChunk = 100;

int64_t PhaseTapCount(int64_t tap_count, const RateChange& rate) {
  return CeilDiv(rate.BranchLength(tap_count), rate.period_inputs());
}

int64_t PhaseCount(const RateChange& rate) { return rate.period_inputs() * rate.period_outputs(); }

int64_t SumsPerOutput(const Routing& routing, const RateChange& rate) {
  return CeilDiv(std::ssize(routing.paths) / routing.output_count * rate.period_inputs(),
                 kMaxPathsPerSum);
}

double Overhead(int64_t channel_count, int64_t path_count, int64_t periods) {
  return kPerDealtSample * static_cast<double>(channel_count * periods) +
         kPerPathAndChunk * static_cast<double>(path_count);
}

}  // namespace

Taps SplitIntoPhases(const Taps& taps, const RateChange& rate) {
  const int64_t inputs = rate.period_inputs();
  const int64_t outputs = rate.period_outputs();
  const int64_t tap_count = taps.tap_count();
  const int64_t length = PhaseTapCount(tap_count, rate);
  std::vector<int64_t> first_taps(outputs);
  for (int64_t k = 0; k < outputs; ++k) {
    first_taps[k] = rate.FirstTap(k) + rate.up * BranchCut{rate, true}.Length(k, tap_count);
  }
  Taps phases = {.channel_count = static_cast<int>(taps.channel_count * PhaseCount(rate))};
  phases.values.reserve(length * phases.channel_count);
  for (int64_t period = 0; period < length; ++period) {
    for (int channel = 0; channel < taps.channel_count; ++channel) {
      for (int64_t age = (period + 1) * inputs; age-- > period * inputs;) {
        for (const int64_t first_tap : first_taps) {
          const int64_t tap = first_tap + age * rate.up;
          phases.values.push_back(tap < tap_count ? taps.at(tap, channel) : 0);
        }
      }
    }
  }
  phases.CountSilentChannels();
  return phases;
}

int64_t BytesOfPhases(const Taps& taps, const RateChange& rate) {
  // Counting the silent channels takes one more value for each.
  return (PhaseTapCount(taps.tap_count(), rate) + 1) * taps.channel_count * PhaseCount(rate) *
         int64_t{sizeof(double)};
}

Routing RoutePhases(const Routing& routing, const RateChange& rate) {
  const auto inputs = static_cast<int>(rate.period_inputs());
  const auto outputs = static_cast<int>(rate.period_outputs());
  const auto sums = static_cast<int>(SumsPerOutput(routing, rate));
  Routing matrix = {routing.input_count * inputs, routing.output_count * sums * outputs};
  matrix.paths.reserve(CountPhasePaths(routing, rate));
  std::vector<int> terms(routing.output_count);
  for (const Path& path : routing.paths) {
    for (int i = 0; i < inputs; ++i) {
      const int sum = path.output * sums + terms[path.output]++ % sums;
      for (int o = 0; o < outputs; ++o) {
        matrix.paths.push_back({path.input * inputs + i, sum * outputs + o,
                                (path.filter_channel * inputs + i) * outputs + o});
      }
    }
  }
  std::ranges::stable_sort(matrix.paths, {}, &Path::input);
  return matrix;
}

int64_t CountPhasePaths(const Routing& routing, const RateChange& rate) {
  return std::ssize(routing.paths) * PhaseCount(rate);
}

Chunking InPeriods(Chunking chunking, const RateChange& rate) {
  const int64_t inputs = rate.period_inputs();
  return {CeilDiv(chunking.frames, inputs), chunking.regular && chunking.frames % inputs == 0};
}

bool IsPhaseMatrixCheaper(int64_t tap_count, const Routing& routing, const RateChange& rate,
                          Chunking chunking) {
  const int64_t length = PhaseTapCount(tap_count, rate);
  if (length < kMinPhaseTaps) return false;
  const int64_t paths = CountPhasePaths(routing, rate);
  const int64_t channels =
      routing.input_count * rate.period_inputs() +
      routing.output_count * SumsPerOutput(routing, rate) * rate.period_outputs();
  const int64_t history = tap_count * std::max(routing.input_count, routing.output_count);
  if (channels * MaxBlock(length) > std::max(kFreeBufferSamples, kMaxBuffersPerHistory * history)) {
    return false;
  }
  const Chunking periods = InPeriods(chunking, rate);
  // All of these are for one period.
  const auto dots = static_cast<double>(std::ssize(routing.paths) * rate.period_outputs());
  const int64_t head = BranchCut{rate, true}.MaxLength(tap_count);
  const double matrix =
      EstimateCost(ChoosePlan(length, periods), periods, channels, paths) +
      Overhead(channels, paths, periods.frames) / static_cast<double>(periods.frames) +
      (head > 0 ? dots * BranchCost(head) : 0);
  return matrix < dots * BranchCost(rate.BranchLength(tap_count));
}

double PhaseOverhead(const Routing& matrix, int64_t periods) {
  return Overhead(matrix.input_count + matrix.output_count, std::ssize(matrix.paths), periods);
}

}  // namespace faltung::dsp
