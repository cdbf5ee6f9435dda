// What every request goes through: the checks of its origin and its query, CORS, and the choice of
// a route. Any thread may call it.

#pragma once

#include <absl/status/status.h>

#include "client/web/http/exchange.h"
#include "client/web/origins.h"
#include "client/web/routes.h"

namespace faltung::web {

// A Listener::Handler, once it is given the first two arguments.
void Answer(const Services& services, const Origins& origins, Exchange& exchange,
            const absl::Status& admission);

}  // namespace faltung::web
