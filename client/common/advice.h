// Adds to a server's error what to do about it on the command line.

#ifndef FALTUNG_CLIENT_COMMON_ADVICE_H_
#define FALTUNG_CLIENT_COMMON_ADVICE_H_

#include <absl/status/status.h>

#include <string>
#include <string_view>

#include "faltung/client.h"

namespace faltung {

absl::Status WithAdvice(const absl::Status& status, std::string_view advice);

// For an unknown filter, names those that were perhaps meant. Other statuses pass.
absl::Status SuggestNames(const absl::Status& status, const Client& client,
                          const std::string& name);

// Whether a filter fits an input with this many channels. The server checks that too, but cannot
// say which flag helps.
absl::Status CheckChannels(const v1::Filter& filter, std::string_view input, int channels,
                           bool is_registered = true);

}  // namespace faltung

#endif  // FALTUNG_CLIENT_COMMON_ADVICE_H_
