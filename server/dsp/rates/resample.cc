#include "server/dsp/rates/resample.h"

#include <absl/strings/str_cat.h>
#include <soxr.h>

#include <algorithm>
#include <cmath>
#include <memory>
#include <mutex>
#include <vector>

namespace faltung::dsp {
namespace {

// How long soxr's best filter rings, in frames of the lower rate. soxr cuts whatever rings before
// its first or after its last sample, which costs a minimum-phase filter over 2 dB.
constexpr double kRingingFrames = 147;

// The most padding to add in order to make the lead a whole number of frames.
constexpr double kSpareSeconds = 0.006;
constexpr double kMaxSpareFrames = 4096;

// The padding from `least` on that comes nearest to a whole number of frames at the new rate.
int64_t ChoosePadding(int64_t least, double from_hz, double ratio) {
  const auto miss = [ratio](int64_t padding) {
    return std::abs(std::remainder(static_cast<double>(padding) * ratio, 1));
  };
  const auto spare = static_cast<int64_t>(std::min(kSpareSeconds * from_hz, kMaxSpareFrames));
  int64_t best = least;
  for (int64_t padding = least; padding <= least + spare; ++padding) {
    if (miss(padding) < miss(best) - 1e-9) best = padding;
  }
  return best;
}

// Converts one channel. Both buffers have their final size.
absl::Status Convert(const Resampling& resampling, const std::vector<double>& in,
                     std::vector<double>& out) {
  const soxr_io_spec_t io = soxr_io_spec(SOXR_FLOAT64_I, SOXR_FLOAT64_I);
  const soxr_quality_spec_t quality = soxr_quality_spec(SOXR_VHQ, SOXR_HI_PREC_CLOCK);
  soxr_error_t error = nullptr;
  std::unique_ptr<soxr, decltype(&soxr_delete)> converter(nullptr, soxr_delete);
  {
    static std::mutex mutex;  // soxr sets up its shared tables without one.
    const std::lock_guard lock(mutex);
    converter.reset(
        soxr_create(resampling.from_hz, resampling.to_hz, 1, &error, &io, &quality, nullptr));
  }
  size_t done = 0;
  if (error == nullptr) {
    error =
        soxr_process(converter.get(), in.data(), in.size(), nullptr, out.data(), out.size(), &done);
  }
  // A null input asks for the rest.
  for (size_t more = 1; error == nullptr && more > 0 && done < out.size(); done += more) {
    error = soxr_process(converter.get(), nullptr, 0, nullptr, out.data() + done, out.size() - done,
                         &more);
  }
  if (error != nullptr) {
    return absl::InvalidArgumentError(absl::StrCat("cannot resample from ", resampling.from_hz,
                                                   " Hz to ", resampling.to_hz, " Hz: ", error));
  }
  std::fill(out.begin() + static_cast<int64_t>(done), out.end(), 0);
  return absl::OkStatus();
}

}  // namespace

std::optional<Resampling> PlanResampling(int64_t tap_count, double from_hz, double to_hz,
                                         int64_t max_tap_count) {
  const auto limit = static_cast<double>(max_tap_count);
  const double ratio = to_hz / from_hz;
  const double least_padding = std::ceil(kRingingFrames / std::min(ratio, 1.0) - 1e-9);
  if (2 * least_padding > limit || ratio > limit) return std::nullopt;
  const int64_t padding = ChoosePadding(static_cast<int64_t>(least_padding), from_hz, ratio);
  const double new_count = std::round(static_cast<double>(tap_count + 2 * padding) * ratio);
  if (new_count > limit) return std::nullopt;
  return Resampling{from_hz, to_hz, padding, std::llround(static_cast<double>(padding) * ratio),
                    static_cast<int64_t>(new_count)};
}

absl::StatusOr<Taps> Resample(const Taps& taps, const Resampling& resampling) {
  // soxr keeps the height of a signal, but a filter's gain is the sum of its taps.
  const double scale = resampling.from_hz / resampling.to_hz;
  Taps result = {std::vector<double>(resampling.tap_count * taps.channel_count), taps.channel_count,
                 taps.silent_channel_count};
  std::vector<double> in(taps.tap_count() + 2 * resampling.padding);
  std::vector<double> out(resampling.tap_count);
  for (int channel = 0; channel < taps.channel_count; ++channel) {
    if (taps.IsSilent(channel, 0, taps.tap_count())) continue;
    taps.Copy(channel, 0, taps.tap_count(), scale, in.data() + resampling.padding);
    if (absl::Status status = Convert(resampling, in, out); !status.ok()) return status;
    for (int64_t tap = 0; tap < resampling.tap_count; ++tap) {
      result.values[tap * taps.channel_count + channel] = out[tap];
    }
  }
  return result;
}

int64_t BytesToResample(const Taps& taps, const Resampling& resampling) {
  // Each of soxr's stages holds a whole channel, some at twice its rate.
  constexpr int64_t kCopies = 6;
  constexpr int64_t kTableBytes = 4 << 20;
  const int64_t channel = taps.tap_count() + 2 * resampling.padding + resampling.tap_count;
  return kTableBytes +
         int64_t{sizeof(double)} * (resampling.tap_count * taps.channel_count + kCopies * channel);
}

}  // namespace faltung::dsp
