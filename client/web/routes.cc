#include "client/web/routes.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/time/clock.h>
#include <fcntl.h>

#include <nlohmann/json.hpp>

#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/web/assets.h"
#include "client/web/http/web_socket.h"
#include "client/web/json.h"
#include "client/web/openapi.h"
#include "client/web/scene_relay.h"
#include "client/web/stream_relay.h"

namespace faltung::web {
namespace {

using Arguments = std::vector<std::string>;
using Stub = Upstream::Stub;

absl::Status SendJson(Request& request, const std::string& json) {
  return request.exchange.Respond(200, "application/json", json + "\n");
}

template <typename Message>
absl::Status SendMessage(Request& request, const absl::StatusOr<Message>& message) {
  return message.ok() ? SendJson(request, ToJson(*message)) : message.status();
}

// Takes a parameter out of the query, so that it does not become a flag.
std::string Take(Request& request, const std::string& name, const std::string& otherwise = "") {
  std::string value = request.target.Get(name, otherwise);
  request.target.query.erase(name);
  return value;
}

// The query becomes the command's flags. Each value is joined to its flag, and the other arguments
// follow "--", so that nothing from a visitor can pass for another flag.
FileJob JobFor(const Request& request, Arguments command, const Arguments& others) {
  for (const auto& [name, value] : request.target.query)
    command.push_back(fmt::format("--{}={}", name, value));
  command.emplace_back("--");
  command.insert(command.end(), others.begin(), others.end());
  return {command, request.token};
}

// A handler calls CheckToken, CheckReadable or CheckWritable before it reads a body or a message,
// and before it starts a job.
absl::StatusOr<v1::FilterLimits> CheckToken(Request& request) {
  return request.upstream.Call(request.token, &Stub::GetFilterLimits);
}

absl::Status CheckReadable(Request& request, const std::string& name) {
  return request.upstream.GetFilter(request.token, name).status();
}

absl::Status CheckWritable(Request& request) {
  RETURN_IF_ERROR(request.upstream.CheckAdmin(request.token));
  const absl::Status status = CheckReadable(request, request.name);
  return absl::IsInvalidArgument(status) ? status : absl::OkStatus();
}

absl::StatusOr<std::string> NameResult(Request& request, const std::string& stem,
                                       const char* usual_extension) {
  const std::string extension = absl::AsciiStrToLower(Take(request, "ext", usual_extension));
  if (extension.size() > 8 || !std::ranges::all_of(extension, absl::ascii_isalnum))
    return BadInput("ext must be letters and digits, such as wav or flac");
  return stem + "." + extension;
}

absl::Status SendAsset(Request& request, const std::string& path) {
  const auto found = Assets().find(path);
  if (found == Assets().end()) return absl::NotFoundError("there is no such file");
  return request.exchange.Respond(200, MediaTypeOf(path), found->second);
}

absl::Status GetConsole(Request& request) { return SendAsset(request, "/console/index.html"); }

// The console offers this set as a first bank.
absl::Status SendKemar(Request& request) {
  constexpr const char* kPath = "/usr/share/libmysofa/MIT_KEMAR_normal_pinna.sofa";
  const InputFile file(open(kPath, O_RDONLY | O_CLOEXEC), kPath);
  if (file.descriptor() < 0 || !file.bytes_left())
    return absl::NotFoundError(
        "the gateway's machine lacks the KEMAR set; install libmysofa1, or add a SOFA file");
  return request.exchange.RespondWithFile(MediaTypeOf(kPath), file.descriptor(),
                                          *file.bytes_left());
}

absl::Status GetAsset(Request& request) {
  if (request.target.segments[0] == "console" && request.name == "kemar.sofa")
    return SendKemar(request);
  return SendAsset(request, fmt::format("/{}/{}", request.target.segments[0], request.name));
}

absl::Status GetDescription(Request& request) { return SendJson(request, DescribeApi(Routes())); }

absl::Status GetHealth(Request& request) {
  RETURN_IF_ERROR(request.upstream.CheckHealth());
  return request.exchange.Respond(200, "text/plain", "ok\n");
}

absl::Status GetAccess(Request& request) {
  const absl::Status status = request.upstream.CheckAdmin(request.token);
  if (absl::IsUnauthenticated(status)) return SendJson(request, R"({"role":"none"})");
  if (absl::IsPermissionDenied(status)) return SendJson(request, R"({"role":"stream"})");
  return status.ok() ? SendJson(request, R"({"role":"admin"})") : status;
}

absl::Status ListFilters(Request& request) {
  v1::ListFiltersRequest page;
  int32_t size = 0;
  if (!absl::SimpleAtoi(Take(request, "page_size", Take(request, "page-size", "0")), &size))
    return BadInput("page_size must be a whole number");
  page.set_page_size(size);
  page.set_with_banks(true);
  page.set_page_token(Take(request, "page_token", Take(request, "page-token")));
  return SendMessage(request, request.upstream.Call(request.token, &Stub::ListFilters, page));
}

absl::Status GetFilter(Request& request) {
  return SendMessage(request, request.upstream.GetFilter(request.token, request.name));
}

absl::Status DeleteFilter(Request& request) {
  RETURN_IF_ERROR(request.upstream.DeleteFilter(request.token, request.name));
  return request.exchange.Respond(204, "", "");
}

absl::Status Register(Request& request, const FileJob& job) {
  RETURN_IF_ERROR(CheckWritable(request));
  ASSIGN_OR_RETURN(const std::string json, request.jobs.Run(request.exchange, job));
  return SendMessage(request, FromJson<v1::Filter>(json));
}

absl::Status PutFilter(Request& request) {
  FileJob job = JobFor(request, {"filter", "add", "--json"}, {request.name, kUpload});
  job.has_upload = true;
  return Register(request, job);
}

absl::Status DesignFilter(Request& request) {
  const std::string kind = Take(request, "kind", "(none)");
  return Register(request, JobFor(request, {"filter", "design", "--json"}, {request.name, kind}));
}

absl::Status GetFile(Request& request) {
  ASSIGN_OR_RETURN(const v1::Filter filter,
                   request.upstream.GetFilter(request.token, request.name));
  ASSIGN_OR_RETURN(
      const std::string file,
      NameResult(request, request.name, filter.direction_count() > 0 ? "sofa" : "wav"));
  // The server has accepted the name, so it needs no escaping.
  request.exchange.response_headers().set("Content-Disposition",
                                          fmt::format(R"(inline; filename="{}")", file));
  return request.jobs.RunAndSend(request.exchange,
                                 JobFor(request, {"filter", "export"}, {request.name, file}), file);
}

// Runs faltung filter show with these flags, and sends what it prints.
absl::Status Show(Request& request, std::string_view type, Arguments flags) {
  RETURN_IF_ERROR(CheckReadable(request, request.name));
  flags.insert(flags.begin(), {"filter", "show"});
  ASSIGN_OR_RETURN(const std::string printed,
                   request.jobs.Run(request.exchange, JobFor(request, flags, {request.name})));
  return request.exchange.Respond(200, type, printed);
}

absl::Status GetPlot(Request& request) { return Show(request, "image/svg+xml", {"--plot=-"}); }

absl::Status GetAnalysis(Request& request) {
  return Show(request, "application/json", {"--analyze", "--json"});
}

absl::Status GetCurves(Request& request) {
  return Show(request, "application/json", {"--curves=" + Take(request, "channel", "0")});
}

absl::Status Convolve(Request& request) {
  const std::string filter = Take(request, "filter");
  RETURN_IF_ERROR(CheckToken(request).status());
  if (filter.empty()) return BadInput("the query must name a filter, as in ?filter=hall");
  // While its store is away, the server can still serve a revision from its cache.
  const absl::Status found = CheckReadable(request, filter.substr(0, filter.find('@')));
  if (!absl::IsUnavailable(found)) RETURN_IF_ERROR(found);
  ASSIGN_OR_RETURN(const std::string file, NameResult(request, "result", "wav"));
  FileJob job = JobFor(request, {"apply"}, {filter, kUpload, file});
  job.has_upload = true;
  return request.jobs.RunAndSend(request.exchange, job, file);
}

absl::Status MakeTicket(Request& request) {
  constexpr int kMaxBodyBytes = 16 << 10;  // So that the ticket fits a URL.
  RETURN_IF_ERROR(CheckToken(request).status());
  std::string body;
  RETURN_IF_ERROR(request.exchange.ReadBody(kMaxBodyBytes, [&](std::string_view piece) {
    body += piece;
    return absl::OkStatus();
  }));
  ASSIGN_OR_RETURN(Ticket ticket, Ticket::FromRequest(body));
  ticket.token = request.token;
  ticket.expire_time = absl::FromUnixSeconds(absl::ToUnixSeconds(absl::Now()) + 60);
  const nlohmann::json answer = {
      {"ticket", request.tickets.Seal(ticket)},
      {"expire_time", absl::FormatTime("%FT%TZ", ticket.expire_time, absl::UTCTimeZone())}};
  return SendJson(request, answer.dump());
}

absl::StatusOr<v1::StreamSummary> RunSocket(Request& request, WebSocket& socket) {
  RETURN_IF_ERROR(request.admission);
  std::shared_ptr<const Ticket> ticket;
  if (request.target.query.contains("ticket")) {
    ASSIGN_OR_RETURN(ticket, request.tickets.Redeem(request.target.Get("ticket"), absl::Now()));
    request.token = ticket->token;
  }
  ASSIGN_OR_RETURN(const v1::FilterLimits filter_limits, CheckToken(request));
  const Client client = request.upstream.ClientForStream(request.token);
  absl::StatusOr<v1::StreamSummary> result =
      request.target.segments.back() == "scene"
          ? RelayScene(socket, client, ticket.get(), request.limits)
          : RelayStream(socket, client, ticket.get(), request.limits,
                        filter_limits.max_value_count());
  if (absl::IsUnavailable(result.status()) || absl::IsResourceExhausted(result.status()))
    request.upstream.LeaveConnection();
  return result;
}

absl::Status OpenSocket(Request& request) {
  WebSocket socket(request.exchange);
  RETURN_IF_ERROR(socket.Accept());
  EndStream(socket, RunSocket(request, socket));
  return absl::OkStatus();
}

}  // namespace

// No parameter may name a file, a server or a credential.
const std::vector<Route>& Routes() {
  // clang-format off
  static const std::vector<Route> kRoutes = {
      {"GET", "/v1/filters", "Lists the filters, a page at a time",
       "page_size page_token page-size page-token", "", "", "ListFiltersResponse", ListFilters},
      {"GET", "/v1/filters/{name}", "Describes a filter", "", "", "", "Filter", GetFilter},
      {"PUT", "/v1/filters/{name}", "Registers the filter in a file",
       "replace description normalize rate inputs format channels variable device speakers hesuvi "
       "measurement azimuth elevation distance bank",
       "filter add", kFile, "Filter", PutFilter},
      {"DELETE", "/v1/filters/{name}", "Deletes a filter", "", "", "", "", DeleteFilter},
      {"POST", "/v1/filters/{name}/design", "Designs and registers a filter of linear phase",
       "kind rate cutoff transition attenuation replace",
       "filter design", "", "Filter", DesignFilter},
      {"GET", "/v1/filters/{name}/file", "Gives a filter's taps, bit for bit",
       "ext", "", "", kFile, GetFile},
      {"GET", "/v1/filters/{name}/plot.svg", "Draws a filter",
       "", "", "", "image/svg+xml", GetPlot},
      {"GET", "/v1/filters/{name}/analysis", "Gives a filter's peak gain, onset and room figures",
       "", "", "", "Analysis", GetAnalysis},
      {"GET", "/v1/filters/{name}/curves", "Gives the points of one channel's charts",
       "channel", "", "", "Curves", GetCurves},
      {"POST", "/v1/convolve", "Filters a file",
       "filter ext wet dry mode align skip chunk up down tune output-format peak dither format "
       "channels rate switch fade history window window-size hop-size fft-size",
       "apply", kFile, kFile, Convolve},
      {"GET", "/v1/stream", "Filters a stream. A binary message is samples. A text message is a "
       "StreamRequest or a StreamResponse without its id.",
       "ticket", "", "", kWebSocket, OpenSocket},
      {"GET", "/v1/scene", "Mixes a scene. Each message is a MixRequest or a MixResponse as text, "
       "or else end or error as on a stream.",
       "ticket", "", "", kWebSocket, OpenSocket},
      {"POST", "/v1/tickets", "Trades the token for a ticket, which opens sockets for a minute",
       "", "", "TicketRequest", "Ticket", MakeTicket},
      {"GET", "/v1/access", "Says what the token may do", "", "", "", "Access", GetAccess},
      {"GET", "/", "The console", "", "", "", "text/html", GetConsole},
      {"GET", "/console/{name}", "A file of the console", "", "", "", kFile, GetAsset},
      {"GET", "/js/{name}", "A module of the JavaScript client, such as index.js",
       "", "", "", "text/javascript", GetAsset},
      {"GET", "/openapi.json", "This description", "", "", "", "application/json", GetDescription},
      {"GET", "/healthz", "Says whether the gateway can serve",
       "", "", "", "text/plain", GetHealth}};
  // clang-format on
  return kRoutes;
}

}  // namespace faltung::web
