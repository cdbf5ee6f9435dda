// Carries one scene between a WebSocket and the server, in the way of stream_relay.h. Every message
// is text, and EndStream ends a scene too.

#pragma once

#include <absl/status/statusor.h>

#include "client/web/http/limits.h"
#include "client/web/http/web_socket.h"
#include "client/web/tickets.h"
#include "faltung/client.h"

namespace faltung::web {

// Runs until the scene's end, and returns its summary. The arguments are those of RelayStream.
absl::StatusOr<v1::StreamSummary> RelayScene(WebSocket& socket, const Client& client,
                                             const Ticket* ticket, const Limits& limits);

}  // namespace faltung::web
