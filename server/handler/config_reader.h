// Collects a stream's config from its first request, and from those that bring the rest of an
// inline filter. One thread at a time. With Fetch::kCacheOnly an inline filter is refused, so that
// the reader may run on the event loop.

#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <utility>

#include "faltung/v1/faltung.pb.h"
#include "server/filter/builder.h"
#include "server/session/config.h"
#include "server/session/context.h"

namespace faltung::handler {

class ConfigReader {
 public:
  explicit ConfigReader(const session::Context& context, Payer payer = {})
      : context_(context), payer_(std::move(payer)) {}

  // Takes the next request of a config that is not complete.
  absl::Status Take(const v1::ConvolveRequest& request);

  const Payer& payer() const { return payer_; }
  bool is_complete() const { return config_ && !(filter_ && filter_->lacks_values()); }

  bool keeps_open() const { return keeps_open_; }

  // Call this once. If the config is not complete, the error says what is missing.
  absl::StatusOr<session::StreamConfig> Finish();

 private:
  absl::Status TakeConfig(const v1::StreamConfig& config);

  const session::Context& context_;
  Payer payer_;
  bool keeps_open_ = false;
  std::optional<session::StreamConfig> config_;
  std::optional<filter::FilterBuilder> filter_;
};

// The error for a request other than samples or a switch, once the stream is open.
absl::Status OutOfOrder(const v1::ConvolveRequest& request);

}  // namespace faltung::handler
