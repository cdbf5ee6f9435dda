// How a command-line client ends: with a message if it has failed, and an exit status.

#ifndef FALTUNG_CLIENT_COMMON_EXIT_STATUS_H_
#define FALTUNG_CLIENT_COMMON_EXIT_STATUS_H_

#include <absl/status/status.h>

#include "faltung/client.h"

namespace faltung {

// Prints what went wrong, if anything did. Gives 0 for success, 2 for wrong usage, and otherwise 1.
int ReportOutcome(const absl::Status& status, const ClientOptions& connection);

}  // namespace faltung

#endif  // FALTUNG_CLIENT_COMMON_EXIT_STATUS_H_
