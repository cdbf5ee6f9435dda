// Carries one stream between a WebSocket and the server.
//
// Nothing is queued here. The connection's thread writes each message to a faltung::Stream, whose
// own thread sends the output. Either waits while the other side is not ready, which carries
// back-pressure from the visitor to the server and back. The Stream resumes if it loses its
// replica.

#pragma once

#include <absl/status/status.h>

#include "client/web/http/limits.h"
#include "client/web/http/web_socket.h"
#include "client/web/tickets.h"
#include "faltung/client.h"

namespace faltung::web {

// Runs until the stream's end, and returns its summary. The caller has checked the token. `ticket`
// is null for a visitor with a token.
absl::StatusOr<v1::StreamSummary> RelayStream(WebSocket& socket, const Client& client,
                                              const Ticket* ticket, const Limits& limits,
                                              int64_t max_inline_values);

// Sends a stream's summary or its error, and closes.
void EndStream(WebSocket& socket, const absl::StatusOr<v1::StreamSummary>& result);

}  // namespace faltung::web
