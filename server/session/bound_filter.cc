#include "server/session/bound_filter.h"

#include <cmath>
#include <optional>
#include <utility>

#include "server/base/errors.h"
#include "server/filter/derived.h"

namespace faltung::session {
namespace {

absl::StatusOr<dsp::Routing> RouteStream(const StreamConfig& config,
                                         const filter::FilterInfo& filter) {
  std::optional<dsp::Routing> routing =
      dsp::Route(config.channel_count, filter.channel_count, filter.input_count);
  if (!routing && filter.input_count > 0) {
    return Invalid(
        "the stream has channel_count {0}, but {1} is a matrix of {2} channels with "
        "input_count {3}; it needs a stream of {3}",
        config.channel_count, Mention(filter), filter.channel_count, filter.input_count);
  }
  if (!routing) {
    return Invalid(
        "the stream has {0} channels and {1} has {2}; it needs a stream of 1 or {2}, or "
        "to be a matrix, with an input_count",
        config.channel_count, Mention(filter), filter.channel_count);
  }
  if (config.dry_gain != 0 && routing->input_count > 1 &&
      routing->input_count != routing->output_count) {
    return Invalid(
        "dry_gain is {}, but {} leads {} inputs to {} outputs, so there is no dry path; "
        "leave dry_gain out",
        config.dry_gain, Mention(filter), routing->input_count, routing->output_count);
  }
  return *std::move(routing);
}

absl::Status CheckUpsampledRate(const StreamConfig& config, const filter::FilterInfo& filter) {
  const double hz = config.sample_rate_hz * config.up_factor;
  // A rate such as 1e6 / 3 may not give its multiple to the last bit.
  if (std::abs(filter.sample_rate_hz / hz - 1) < 1e-12) return absl::OkStatus();
  return Error(absl::StatusCode::kFailedPrecondition,
               "{} is at {} Hz, but a stream at {} Hz with up_factor {} needs a filter at {} Hz",
               Mention(filter), filter.sample_rate_hz, config.sample_rate_hz, config.up_factor, hz);
}

}  // namespace

absl::StatusOr<Reservation> BoundFilter::Grow(Reservation& memory, int64_t bytes,
                                              std::string_view purpose) const {
  if (bytes <= memory.bytes()) return Reservation();
  ASSIGN_OR_RETURN(Reservation larger, loaded.Reserve(bytes, purpose));
  return std::exchange(memory, std::move(larger));
}

Task<BoundFilter> BindFilter(filter::LoadedFilter loaded, const StreamConfig& config,
                             const filter::FilterLimits& limits) {
  if (loaded.info.is_bank()) {
    co_return Invalid(
        "{} is a bank, which has a response for each direction; use it as the bank of a scene, "
        "with Mix",
        Quote(loaded.info.name));
  }
  BoundFilter filter = {std::move(loaded)};
  CO_ASSIGN_OR_RETURN(filter.routing, RouteStream(config, filter.loaded.info));
  // The limit may have been higher when the filter was stored.
  CO_RETURN_IF_ERROR(CheckCount("the number of output channels", filter.routing.output_count,
                                limits.max_channels, "--max-channels"));

  const double filter_hz = filter.loaded.info.sample_rate_hz;
  const double stream_hz = config.sample_rate_hz;
  if (filter_hz == 0 || stream_hz == 0) co_return std::move(filter);
  if (config.changes_rate()) {
    CO_RETURN_IF_ERROR(CheckUpsampledRate(config, filter.loaded.info));
    co_return std::move(filter);
  }
  if (filter_hz == stream_hz) co_return std::move(filter);
  if (!config.resample_filter) {
    co_return Error(absl::StatusCode::kFailedPrecondition,
                    "the stream is at {} Hz and {} at {} Hz; set resample_filter to "
                    "convert the filter",
                    stream_hz, Mention(filter.loaded.info), filter_hz);
  }
  CO_ASSIGN_OR_RETURN(filter.loaded, co_await Resample(filter.loaded, stream_hz, limits));
  co_return std::move(filter);
}

}  // namespace faltung::session
