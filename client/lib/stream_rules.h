// What Stream and Batch have in common: the checks of a stream, the way in which its config is
// sent, and how its handlers are called. Not installed.

#ifndef FALTUNG_CLIENT_LIB_STREAM_RULES_H_
#define FALTUNG_CLIENT_LIB_STREAM_RULES_H_

#include <absl/status/status.h>
#include <absl/strings/str_cat.h>

#include <cstddef>
#include <exception>
#include <optional>
#include <string>
#include <type_traits>
#include <vector>

#include "faltung/v1/faltung.pb.h"

namespace faltung {

// Well within a server's limit on requests.
inline constexpr size_t kMaxChunkBytes = size_t{1} << 20;

absl::Status OutOfOrder();
absl::Status Cancelled();

// Taps that do not fit their counts would leave a server waiting for the rest.
absl::Status CheckCounts(const v1::InlineFilter& filter);
// For samples of the type that `format` stands for.
absl::Status CheckFormat(v1::SampleFormat format, v1::SampleFormat input_format);

// The config, and then the parts of a large inline filter.
std::vector<v1::ConvolveRequest> OpeningRequests(v1::StreamConfig config);
v1::FilterSwitch MakeSwitch(const std::string& filter, std::optional<int64_t> fade_frames);

// These say how a stream that may resume has failed: after it resumed at `call_start`, when no
// server took it over in time, and when one refused to.
absl::Status ExplainEnd(const absl::Status& status, int64_t call_start);
absl::Status ExplainLoss(const absl::Status& status, double resume_seconds);
absl::Status ExplainRefusal(const absl::Status& status);

template <typename Handler, typename Argument>
absl::Status Invoke(const Handler& handler, const Argument& argument) {
  try {
    if constexpr (std::is_void_v<typename Handler::result_type>) {
      if (handler) handler(argument);
      return absl::OkStatus();
    } else {
      return handler ? handler(argument) : absl::OkStatus();
    }
  } catch (const std::exception& error) {
    return absl::UnknownError(absl::StrCat("a handler threw: ", error.what()));
  }
}

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_STREAM_RULES_H_
