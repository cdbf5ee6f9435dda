// The gateway's routes. One table says what each takes and gives, and both the dispatching and the
// OpenAPI description come from it.

#pragma once

#include <absl/status/status.h>

#include <string>
#include <vector>

#include "client/web/file_jobs.h"
#include "client/web/http/exchange.h"
#include "client/web/http/url.h"
#include "client/web/tickets.h"
#include "client/web/upstream.h"

namespace faltung::web {

// What all requests share.
struct Services {
  const Limits& limits;
  Upstream& upstream;
  FileJobs& jobs;
  Tickets& tickets;
};

// A request that has passed the checks of gateway.h.
struct Request : Services {
  Request(const Services& services, Exchange& its_exchange)
      : Services(services), exchange(its_exchange) {}

  Exchange& exchange;
  Target target;
  std::string name;   // What stands for {name} in the route's path.
  std::string token;  // From the Authorization header.
  // An error if the request may not be served now. Only a WebSocket's handler ever sees one,
  // because a page can read a message, but not the status of a failed upgrade.
  absl::Status admission;
};

// These stand for a body or an answer that is not JSON.
inline constexpr const char* kFile = "*/*";
inline constexpr const char* kWebSocket = "WebSocket";

struct Route {
  std::string method;
  std::string path;
  std::string summary;
  std::string parameters;  // The names that the query may have, between spaces.
  std::string command;     // The command of faltung whose flags they are, if any.
  // Each of these two is a media type, the name of a schema in the description, or empty for
  // nothing.
  std::string body;
  std::string answer;
  absl::Status (*handle)(Request& request);
};

const std::vector<Route>& Routes();

// Whether a parameter stands for a flag without a value.
inline bool IsBoolean(const std::string& name) {
  return name == "replace" || name == "hesuvi" || name == "bank" || name == "dither";
}

}  // namespace faltung::web
