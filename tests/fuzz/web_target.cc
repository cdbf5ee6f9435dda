// What the gateway parses itself. Each parser gets the whole input.

#include <absl/strings/ascii.h>
#include <utf8.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "client/web/http/url.h"
#include "client/web/job_report.h"
#include "client/web/origins.h"
#include "client/web/tickets.h"
#include "tests/fuzz/target.h"

namespace faltung::fuzz {
namespace {

constexpr absl::Time kNow = absl::UnixEpoch();

web::Tickets& AllTickets() {
  static web::Tickets tickets("a key");
  return tickets;
}

const std::string& ValidTicket() {
  static const std::string kTicket = AllTickets().Seal({"token", kNow + absl::Minutes(1)});
  return kTicket;
}

bool TryTarget(const std::string& input) {
  const absl::StatusOr<web::Target> target = web::ParseTarget(input);
  if (!target.ok()) return false;
  std::string all;
  for (const std::string& segment : target->segments) all += segment;
  for (const auto& [name, value] : target->query) all.append(name).append(value);
  Require(all.find('\0') == std::string::npos && utf8::is_valid(all.begin(), all.end()),
          "all text is UTF-8 without a zero byte");
  return true;
}

bool TryOrigin(const std::string& input) {
  static const web::Origins kOrigins = *web::Origins::Make({"https://app.example"}, true);
  const std::string lower = absl::AsciiStrToLower(input);
  const bool is_known = lower.empty() || lower.starts_with("https://app.example") ||
                        lower.find("://localhost:") != std::string::npos;
  const bool may_call = kOrigins.Check(input, "localhost:8080").ok();
  Require(!may_call || is_known, "no other site's page may call");
  const bool is_host = kOrigins.Check("", input).ok();
  Require(!is_host || lower.find_first_of("/@ \r\n") == std::string::npos, "a host is only that");
  return may_call || is_host;
}

bool TryTicket(const std::string& input) {
  const bool is_taken = AllTickets().Redeem(input, kNow).ok();
  Require(is_taken == (input == ValidTicket()), "only the ticket that was made is taken");
  absl::StatusOr<web::Ticket> asked = web::Ticket::FromRequest(input);
  if (!asked.ok()) return is_taken;
  asked->expire_time = kNow + absl::Minutes(1);
  const auto redeemed = AllTickets().Redeem(AllTickets().Seal(*asked), kNow);
  Require(redeemed.ok() && (*redeemed)->filters == asked->filters &&
              (*redeemed)->max_sockets == asked->max_sockets,
          "a ticket has what was asked for");
  return true;
}

bool TryReport(const std::string& input) {
  const web::JobReport report = web::ParseJobReport(input);
  size_t bytes = 0;
  for (const std::string& notice : report.notices) {
    Require(std::ranges::all_of(notice, absl::ascii_isprint), "a notice can stand in a header");
    Require(nlohmann::json::parse(notice).is_string(), "a notice is a JSON string");
    bytes += notice.size();
  }
  Require(bytes < 4000, "the notices fit a proxy's buffer");
  return !report.notices.empty();
}

}  // namespace

std::vector<std::string> Seeds() {
  return {"/v1/filters/a%20b/file?ext=wav&description=caf%C3%A9+1&&x",
          "https://App.example:443",
          "http://localhost:8080",
          "[::1]:8080",
          ValidTicket(),
          R"({"filters": ["hall", "café@12"], "max_sockets": 3})",
          "0: warning: caf\xc3\xa9, \"x\"\nother\n0: " + std::string(600, 'x') + "\n16: no\n"};
}

bool Try(const std::string& input) {
  return std::ranges::count(
             std::array{TryTarget(input), TryOrigin(input), TryTicket(input), TryReport(input)},
             true) > 0;
}

}  // namespace faltung::fuzz
