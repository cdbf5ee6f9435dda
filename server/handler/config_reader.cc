#include "server/handler/config_reader.h"

#include <span>
#include <string_view>
#include <utility>

#include "server/base/errors.h"
#include "server/wire/proto_conversion.h"

namespace faltung::handler {
namespace {

template <typename Message>
std::span<const double> TapsOf(const Message& message) {
  return {message.taps().data(), static_cast<size_t>(message.taps_size())};
}

absl::Status WrongOrder(std::string_view what) {
  return Invalid("{}; send config first and once, then samples and filter_switch", what);
}

}  // namespace

absl::Status ConfigReader::Take(const v1::ConvolveRequest& request) {
  if (!config_) {
    if (!request.has_config()) return WrongOrder("the first message is not a config");
    return TakeConfig(request.config());
  }
  if (request.has_inline_taps()) return filter_->Append(TapsOf(request.inline_taps()));
  return Invalid(
      "inline_filter has fewer taps than its tap_count calls for; send the rest as inline_taps, "
      "before any other message");
}

absl::Status ConfigReader::TakeConfig(const v1::StreamConfig& config) {
  ASSIGN_OR_RETURN(config_, wire::FromProto(config));
  config_->tenant = payer_.tenant;
  keeps_open_ = config.keep_open();
  if (!config.has_inline_filter()) {
    return config.filter().empty() ? Invalid(
                                         "the config has no filter; set filter to the name of one, "
                                         "or give an inline_filter")
                                   : absl::OkStatus();
  }
  if (payer_.fetch == Fetch::kCacheOnly) return WouldWait();
  if (!config.filter().empty()) {
    return Invalid("the config has both the filter {} and an inline_filter; set only one",
                   Quote(config.filter()));
  }
  ASSIGN_OR_RETURN(filter_,
                   filter::FilterBuilder::Start(wire::FromProto(config.inline_filter()),
                                                context_.filter_limits, context_.cache, payer_));
  return filter_->Append(TapsOf(config.inline_filter()));
}

absl::StatusOr<session::StreamConfig> ConfigReader::Finish() {
  if (!config_) return WrongOrder("the call ended without a config");
  if (filter_) {
    ASSIGN_OR_RETURN(config_->inline_filter,
                     std::move(*filter_).Finish(filter::Retention::kWhileUsed));
  }
  return *std::move(config_);
}

absl::Status OutOfOrder(const v1::ConvolveRequest& request) {
  if (request.has_inline_taps()) {
    return Invalid(
        "inline_taps arrived, but no taps are missing; to send an inline filter in parts, "
        "state its tap_count");
  }
  return WrongOrder(request.has_config() ? "a second config arrived"
                                         : "a message has none of the known fields");
}

}  // namespace faltung::handler
