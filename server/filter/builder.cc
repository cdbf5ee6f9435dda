#include "server/filter/builder.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "server/base/errors.h"
#include "server/dsp/memory/buffer.h"
#include "server/dsp/spatial/bank.h"

namespace faltung::filter {
namespace {

constexpr size_t kMaxDescriptionBytes = 1024;

absl::Status CheckLayout(const FilterInfo& info, int max_channels) {
  RETURN_IF_ERROR(CheckCount("input_count", info.input_count, max_channels, "--max-channels"));
  if (info.input_count == 0) {
    return CheckCount("channel_count", info.channel_count, max_channels, "--max-channels");
  }
  RETURN_IF_ERROR(CheckNotNegative("channel_count", info.channel_count));
  if (info.channel_count % info.input_count != 0) {
    return Invalid(
        "channel_count is {}, which is not a multiple of input_count {}; a matrix has a channel "
        "for each pair of input and output",
        info.channel_count, info.input_count);
  }
  return CheckCount("the number of outputs, channel_count / input_count,",
                    info.channel_count / info.input_count, max_channels, "--max-channels");
}

absl::Status CheckBank(const FilterInfo& info) {
  if (info.channel_count != dsp::kEars || info.input_count != 0) {
    return Invalid(
        "a filter with directions has channel_count {} and input_count {}; a bank's responses have "
        "two ears, so leave both out",
        info.channel_count, info.input_count);
  }
  if (info.tap_count != 0 && info.sample_rate_hz != 0) return absl::OkStatus();
  return Invalid("{} is 0; a filter with directions must state it",
                 info.tap_count == 0 ? "tap_count" : "sample_rate_hz");
}

}  // namespace

absl::StatusOr<FilterBuilder> FilterBuilder::Start(FilterInfo fields, const FilterLimits& limits,
                                                   Cache& cache, Payer payer) {
  if (fields.channel_count == 0) fields.channel_count = fields.is_bank() ? dsp::kEars : 1;
  if (fields.sample_rate_hz == 0) fields.sample_rate_hz = 0;  // -0 would hash differently.
  RETURN_IF_ERROR(fields.is_bank() ? CheckBank(fields) : CheckLayout(fields, limits.max_channels));
  RETURN_IF_ERROR(CheckSampleRate(fields.sample_rate_hz));
  if (fields.description.size() > kMaxDescriptionBytes) {
    return Invalid("description has {} bytes; at most {} are allowed", fields.description.size(),
                   kMaxDescriptionBytes);
  }
  FilterBuilder builder(std::move(fields), limits, cache, std::move(payer));
  RETURN_IF_ERROR(builder.CheckSize(builder.info_.tap_count));
  RETURN_IF_ERROR(builder.MakeRoom(builder.info_.value_count()));
  return builder;
}

FilterBuilder::FilterBuilder(FilterInfo fields, const FilterLimits& limits, Cache& cache,
                             Payer payer)
    : info_(std::move(fields)), limits_(limits), cache_(&cache), payer_(std::move(payer)) {
  taps_.channel_count = info_.channel_count;
}

absl::Status FilterBuilder::CheckSize(int64_t tap_count) const {
  RETURN_IF_ERROR(CheckCount("tap_count", tap_count, limits_.max_taps, "--max-taps"));
  return CheckCount(info_.is_bank() ? "the number of values, tap_count * 2 ears * directions,"
                                    : "the number of values, tap_count * channel_count,",
                    tap_count * info_.values_per_tap(), limits_.max_values, "--max-filter-values");
}

absl::Status FilterBuilder::WrongCount(int64_t count, std::string_view suffix) const {
  return Invalid("tap_count {} and {} call for {} values, but taps has {}{}", info_.tap_count,
                 info_.is_bank()
                     ? fmt::format("direction_count {}, with 2 ears,", info_.direction_count)
                     : fmt::format("channel_count {}", info_.channel_count),
                 info_.value_count() - info_.angle_count(), count - info_.angle_count(), suffix);
}

absl::Status FilterBuilder::MakeRoom(int64_t value_count) {
  const int64_t bytes = value_count * int64_t{sizeof(double)} + Cache::kOverheadBytes;
  if (bytes <= memory_.bytes()) return absl::OkStatus();
  const MemoryRequest request = {bytes, "the filter's taps", payer_};
  ASSIGN_OR_RETURN(Reservation charge, request.ChargeTenant());
  ASSIGN_OR_RETURN(Reservation memory, cache_->memory().ReserveShared(request));
  taps_.values.reserve(value_count);
  charge_ = payer_.held_bytes.Add(bytes);
  charge_.Join(std::move(charge));
  memory_ = std::move(memory);
  return absl::OkStatus();
}

absl::Status FilterBuilder::AddDirection(double azimuth_degrees, double elevation_degrees) {
  if (!std::isfinite(azimuth_degrees) || !(std::abs(elevation_degrees) <= 90)) {
    return Invalid(
        "direction {} has azimuth_degrees {} and elevation_degrees {}; the azimuth must be finite, "
        "and the elevation from -90 to 90",
        taps_.values.size() / 2, azimuth_degrees, elevation_degrees);
  }
  taps_.values.insert(taps_.values.end(), {azimuth_degrees, elevation_degrees});
  return absl::OkStatus();
}

absl::Status FilterBuilder::Append(std::span<const double> values) {
  std::vector<double>& all = taps_.values;
  const int64_t total = std::ssize(all) + std::ssize(values);
  if (info_.tap_count > 0 && total > info_.value_count()) return WrongCount(total, " or more");
  if (info_.tap_count == 0) RETURN_IF_ERROR(CheckSize(dsp::CeilDiv(total, info_.channel_count)));
  const auto bad =
      std::find_if_not(values.begin(), values.end(), [](double v) { return std::isfinite(v); });
  if (bad != values.end()) {
    const int64_t index = std::ssize(all) - info_.angle_count() + (bad - values.begin());
    const int64_t frame = index / info_.channel_count;
    const std::string place = info_.is_bank()
                                  ? fmt::format("direction {}, frame {}", frame / info_.tap_count,
                                                frame % info_.tap_count)
                                  : fmt::format("frame {}", frame);
    return Invalid("the tap at {}, channel {} is {}; taps must be finite", place,
                   index % info_.channel_count, *bad);
  }
  RETURN_IF_ERROR(MakeRoom(total));
  all.insert(all.end(), values.begin(), values.end());
  return absl::OkStatus();
}

absl::StatusOr<LoadedFilter> FilterBuilder::Finish(Retention retention) && {
  const int64_t total = std::ssize(taps_.values);
  if (info_.tap_count > 0 && total != info_.value_count()) return WrongCount(total, "");
  if (total == 0) return Invalid("taps is empty; a filter needs at least one tap");
  if (total % info_.channel_count != 0) {
    return Invalid("taps has {} values, which is not a multiple of channel_count {}", total,
                   info_.channel_count);
  }
  taps_.CountSilentChannels();
  if (info_.tap_count == 0) info_.tap_count = taps_.tap_count();
  info_.revision = ComputeRevision(info_, taps_);
  info_.create_time = std::chrono::floor<Timestamp::duration>(std::chrono::system_clock::now());
  auto taps = cache_->Share(info_.revision, std::move(taps_), std::move(memory_), retention);
  return LoadedFilter{.info = info_,
                      .taps = WithCharge(std::move(taps), std::move(charge_)),
                      .cache = cache_,
                      .key = info_.revision,
                      .retention = retention,
                      .payer = payer_};
}

}  // namespace faltung::filter
