#include "client/web/gateway.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_join.h>
#include <absl/strings/str_split.h>

#include <algorithm>
#include <set>

#include "client/common/errors.h"
#include "client/web/http/errors.h"

namespace faltung::web {
namespace {

// The console's audio worklet is a blob, and so are its downloads.
constexpr const char* kContentPolicy =
    "default-src 'self'; script-src 'self' blob:; connect-src 'self' blob:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'";

void AddCommonHeaders(const Origins& origins, Exchange& exchange) {
  http::fields& headers = exchange.response_headers();
  headers.set("Cache-Control", "no-store");
  headers.set("Content-Security-Policy", kContentPolicy);
  headers.set("X-Content-Type-Options", "nosniff");
  headers.set("Vary", "Origin");
  if (!origins.IsAllowed(exchange.header("Origin"))) return;
  headers.set("Access-Control-Allow-Origin", exchange.header("Origin"));
  headers.set("Access-Control-Expose-Headers", "Faltung-Notice, Retry-After, Content-Disposition");
}

absl::Status AnswerPreflight(Exchange& exchange) {
  http::fields& headers = exchange.response_headers();
  headers.set("Access-Control-Allow-Methods", "GET, PUT, POST, DELETE");
  headers.set("Access-Control-Allow-Headers", "Authorization, Content-Type");
  headers.set("Access-Control-Max-Age", "600");
  return exchange.Respond(204, "", "");
}

// Sets the request's `name`.
absl::StatusOr<const Route*> FindRoute(Request& request) {
  const std::vector<std::string>& segments = request.target.segments;
  std::string method(request.exchange.request().method_string());
  if (method == "HEAD") method = "GET";
  std::vector<std::string> other_methods;
  for (const Route& route : Routes()) {
    const std::vector<std::string> pattern = absl::StrSplit(route.path.substr(1), '/');
    const auto fits = [&](const std::string& wanted, const std::string& segment) {
      if (wanted == "{name}") request.name = segment;
      return wanted == "{name}" || wanted == segment;
    };
    if (!std::ranges::equal(pattern, segments, fits)) continue;
    if (route.method == method) return &route;
    other_methods.push_back(route.method);
  }
  if (other_methods.empty())
    return absl::NotFoundError("there is no such route; /openapi.json lists them");
  const std::string allowed = absl::StrJoin(other_methods, ", ");
  request.exchange.response_headers().set("Allow", allowed);
  return WithHttpStatus(405, absl::UnimplementedError("this path takes only " + allowed));
}

absl::Status CheckQuery(const Route& route, Target& target) {
  const std::set<std::string> allowed = absl::StrSplit(route.parameters, ' ', absl::SkipEmpty());
  // A parameter such as replace=false or an empty page_token counts as absent.
  std::erase_if(target.query, [&](const auto& parameter) {
    const auto& [name, value] = parameter;
    const bool may_be_empty = name == "description" || name.starts_with("page");
    return allowed.contains(name) &&
           (IsBoolean(name) ? value == "false" : may_be_empty && value.empty());
  });
  for (const auto& [name, value] : target.query) {
    if (!allowed.contains(name)) {
      return BadInput("{} is not a parameter of this route, which takes {}", Excerpt(name),
                      allowed.empty() ? "none" : absl::StrJoin(allowed, ", "));
    }
    if (value.empty() && name != "ticket")
      return BadInput("{0} needs a value, as in {0}=...", name);
    if (target.query.count(name) > 1 && name != "switch")
      return BadInput("{} is given twice", name);
  }
  return absl::OkStatus();
}

// Any other kind of authorization is not for the server, and counts as no token.
absl::StatusOr<std::string> TokenOf(const Exchange& exchange) {
  const std::string header = exchange.header("Authorization");
  if (!absl::StartsWithIgnoreCase(header, "Bearer ")) return "";
  std::string token(absl::StripAsciiWhitespace(header.substr(header.find(' '))));
  // gRPC's metadata has room for 8 KiB.
  if (token.size() <= 4096 && std::ranges::all_of(token, absl::ascii_isgraph)) return token;
  return absl::UnauthenticatedError(
      "a token is up to 4096 printable ASCII characters, without spaces");
}

absl::Status Dispatch(Request& request, const Origins& origins) {
  Exchange& exchange = request.exchange;
  RETURN_IF_ERROR(origins.Check(exchange.header("Origin"), exchange.header("Host")));
  if (exchange.request().method() == http::verb::options) return AnswerPreflight(exchange);
  ASSIGN_OR_RETURN(request.target, ParseTarget(exchange.request().target()));
  ASSIGN_OR_RETURN(const Route* const route, FindRoute(request));
  RETURN_IF_ERROR(CheckQuery(*route, request.target));
  if (request.admission.ok()) request.admission = request.upstream.CheckSafety();
  const absl::StatusOr<std::string> token = TokenOf(exchange);
  request.admission.Update(token.status());
  request.token = token.value_or("");
  if (route->answer != kWebSocket) RETURN_IF_ERROR(request.admission);
  return route->handle(request);
}

}  // namespace

void Answer(const Services& services, const Origins& origins, Exchange& exchange,
            const absl::Status& admission) {
  AddCommonHeaders(origins, exchange);
  Request request(services, exchange);
  request.admission = admission;
  try {
    if (const absl::Status status = Dispatch(request, origins); !status.ok())
      exchange.RespondWithError(status);
  } catch (const std::exception& error) {
    // Running out of memory or threads ends this request alone.
    Complain(error.what());
    exchange.RespondWithError(absl::InternalError(error.what()));
  }
}

}  // namespace faltung::web
