// Adds to a server's error what to do about it on the command line.

#pragma once

#include <absl/status/status.h>

#include <string>
#include <string_view>
#include <vector>

#include "faltung/client.h"

namespace faltung {

// Up to three of the candidates that `name` may be a misspelling of, the likeliest first.
std::vector<std::string> NearNames(const std::string& name,
                                   const std::vector<std::string>& candidates);

// Appends a sentence to the message of an error.
absl::Status WithAdvice(const absl::Status& status, std::string_view advice);

// Adds advice to an error in reaching the server of `client`, which was made with `options`.
// Returns other statuses as they are.
absl::Status AdviseOnConnection(const absl::Status& status, const Client& client,
                                const ClientOptions& options);

// Adds to a NOT_FOUND the names of the filters that were perhaps meant. Returns other statuses as
// they are.
absl::Status SuggestNames(const absl::Status& status, const Client& client,
                          const std::string& name);

// Whether a filter fits an input with this many channels. The server checks that too, but cannot
// say which flag helps.
absl::Status CheckChannels(const v1::Filter& filter, std::string_view input, int channels,
                           bool is_registered = true);

// The error for a bank where a plain filter is needed.
absl::Status IsABank(const v1::Filter& filter);

}  // namespace faltung
