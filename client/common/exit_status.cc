#include "client/common/exit_status.h"

#include <absl/strings/match.h>

#include <string>
#include <string_view>

#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung {
namespace {

// Adds advice to an error in reaching the server. Any other status is returned as it is.
absl::Status AdviseOnConnection(const absl::Status& status, const ClientOptions& connection) {
  if (absl::IsUnauthenticated(status))
    return WithAdvice(status, "The token comes from FALTUNG_TOKEN.");
  if (!absl::IsUnavailable(status)) return status;
  const std::string cause(status.message());
  // The server has answered, whatever the cause says about its own connection to the database.
  if (cause.starts_with("the filter store")) return status;
  std::string_view advice = "Try again, or name another with --server.";
  if (absl::StrContains(cause, "refused") || absl::StrContains(cause, "No such file")) {
    advice = "Start one with faltung-server, or name another with --server.";
  } else if (absl::StrContains(cause, "failed to connect") ||
             absl::StrContains(cause, "Empty update")) {
    advice = connection.tls ? "Check that it uses TLS, that --ca-file has signed a certificate for "
                              "that name, and whether it wants --client-cert."
                            : "If it uses TLS, give --tls or --ca-file.";
  }
  return absl::UnavailableError(
      fmt::format("no server is available at {} ({}). {}", connection.address, cause, advice));
}

}  // namespace

int ReportOutcome(const absl::Status& status, const ClientOptions& connection) {
  if (status.ok() || IsClosedPipe(status)) return 0;
  const std::string message(AdviseOnConnection(status, connection).message());
  Complain(message.empty() ? absl::StatusCodeToString(status.code()) : message);
  return IsBadUsage(status) ? 2 : 1;
}

}  // namespace faltung
