// Collects a stream's config from its first request, and from those that bring the rest of an
// inline filter. One thread at a time, which may block.

#ifndef FALTUNG_SERVER_SERVICES_CONFIG_READER_H_
#define FALTUNG_SERVER_SERVICES_CONFIG_READER_H_

#include <absl/status/statusor.h>

#include <optional>

#include "faltung/v1/faltung.pb.h"
#include "server/filter/builder.h"
#include "server/session/config.h"
#include "server/session/context.h"

namespace faltung::services {

class ConfigReader {
 public:
  explicit ConfigReader(const session::Context& context, Tenant* tenant = nullptr)
      : context_(context), tenant_(tenant) {}

  // Takes the next request of a config that is not complete.
  absl::Status Take(const v1::ConvolveRequest& request);

  bool is_empty() const { return !config_; }
  bool is_complete() const { return config_ && !(filter_ && filter_->lacks_values()); }

  bool keeps_open() const { return keeps_open_; }

  // Call it once. If the config is not complete, the error says what is missing.
  absl::StatusOr<session::StreamConfig> Finish();

 private:
  absl::Status TakeConfig(const v1::StreamConfig& config);

  const session::Context& context_;
  Tenant* tenant_;
  bool keeps_open_ = false;
  std::optional<session::StreamConfig> config_;
  std::optional<filter::FilterBuilder> filter_;
};

// For a request that does not belong where it came.
absl::Status OutOfOrder(const v1::ConvolveRequest& request);

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_CONFIG_READER_H_
