#include "server/registry/filter_builder.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "server/base/errors.h"
#include "server/dsp/memory/buffer.h"

namespace faltung::registry {
namespace {

constexpr size_t kMaxDescriptionBytes = 1024;

absl::Status CheckLayout(const store::FilterInfo& info, int max_channels) {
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

}  // namespace

absl::StatusOr<FilterBuilder> FilterBuilder::Start(store::FilterInfo fields,
                                                   const FilterLimits& limits, Cache& cache,
                                                   Payer payer) {
  if (fields.channel_count == 0) fields.channel_count = 1;
  if (fields.sample_rate_hz == 0) fields.sample_rate_hz = 0;  // -0 would hash differently.
  RETURN_IF_ERROR(CheckLayout(fields, limits.max_channels));
  RETURN_IF_ERROR(CheckSampleRate(fields.sample_rate_hz));
  if (fields.description.size() > kMaxDescriptionBytes) {
    return Invalid("description has {} bytes; at most {} are allowed", fields.description.size(),
                   kMaxDescriptionBytes);
  }
  FilterBuilder builder(std::move(fields), limits, cache, payer);
  RETURN_IF_ERROR(builder.CheckSize(builder.filter_.info.tap_count));
  RETURN_IF_ERROR(builder.MakeRoom(builder.filter_.info.value_count()));
  return builder;
}

FilterBuilder::FilterBuilder(store::FilterInfo fields, const FilterLimits& limits, Cache& cache,
                             Payer payer)
    : filter_{std::move(fields), payer}, limits_(limits), cache_(&cache) {
  filter_.taps.channel_count = filter_.info.channel_count;
}

absl::Status FilterBuilder::CheckSize(int64_t tap_count) const {
  RETURN_IF_ERROR(CheckCount("tap_count", tap_count, limits_.max_taps, "--max-taps"));
  return CheckCount("the number of values, tap_count * channel_count,",
                    tap_count * filter_.info.channel_count, limits_.max_values,
                    "--max-filter-values");
}

absl::Status FilterBuilder::MakeRoom(int64_t value_count) {
  const int64_t bytes = value_count * int64_t{sizeof(double)} + Cache::kOverheadBytes;
  if (bytes <= filter_.memory.bytes()) return absl::OkStatus();
  constexpr std::string_view kPurpose = "the filter's taps";
  ASSIGN_OR_RETURN(Reservation charge, filter_.payer.Reserve(bytes, kPurpose));
  ASSIGN_OR_RETURN(Reservation memory, cache_->Reserve({bytes, kPurpose, filter_.payer}));
  filter_.taps.values.reserve(value_count);
  filter_.charge = std::move(charge);
  filter_.memory = std::move(memory);
  return absl::OkStatus();
}

absl::Status FilterBuilder::Append(std::span<const double> values) {
  const store::FilterInfo& info = filter_.info;
  std::vector<double>& all = filter_.taps.values;
  const int64_t total = std::ssize(all) + std::ssize(values);
  if (info.tap_count > 0 && total > info.value_count()) {
    return Invalid("tap_count {} and channel_count {} call for {} values, but taps has {} or more",
                   info.tap_count, info.channel_count, info.value_count(), total);
  }
  RETURN_IF_ERROR(CheckSize(dsp::CeilDiv(total, info.channel_count)));
  const auto bad =
      std::find_if_not(values.begin(), values.end(), [](double v) { return std::isfinite(v); });
  if (bad != values.end()) {
    const int64_t index = std::ssize(all) + (bad - values.begin());
    return Invalid("the tap at frame {}, channel {} is {}; taps must be finite",
                   index / info.channel_count, index % info.channel_count, *bad);
  }
  RETURN_IF_ERROR(MakeRoom(total));
  all.insert(all.end(), values.begin(), values.end());
  return absl::OkStatus();
}

absl::StatusOr<Filter> FilterBuilder::Finish() && {
  store::FilterInfo& info = filter_.info;
  const int64_t total = std::ssize(filter_.taps.values);
  if (info.tap_count > 0 && total != info.value_count()) {
    return Invalid("tap_count {} and channel_count {} call for {} values, but taps has {}",
                   info.tap_count, info.channel_count, info.value_count(), total);
  }
  if (total == 0) return Invalid("taps is empty; a filter needs at least one tap");
  if (total % info.channel_count != 0) {
    return Invalid("taps has {} values, which is not a multiple of channel_count {}", total,
                   info.channel_count);
  }
  filter_.taps.CountSilentChannels();
  info.tap_count = filter_.taps.tap_count();
  info.revision = store::ComputeRevision(info, filter_.taps);
  info.create_time =
      std::chrono::floor<store::Timestamp::duration>(std::chrono::system_clock::now());
  return std::move(filter_);
}

}  // namespace faltung::registry
