#include "client/common/advice.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_join.h>
#include <absl/strings/strip.h>
#include <grpcpp/channel.h>

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung {
namespace {

// How many characters must be added, removed or changed to turn `a` into `b`.
size_t EditDistance(const std::string& a, const std::string& b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const size_t changed = diagonal + (c == b[j - 1] ? 0 : 1);
      diagonal = std::exchange(row[j], std::min({changed, row[j] + 1, row[j - 1] + 1}));
    }
  }
  return row.back();
}

// gRPC reports every failure to connect as UNAVAILABLE, and gives the cause only in words. So this
// one function matches on text. If the wording changes, the advice merely becomes less exact.
std::string_view AdviceForGrpcCause(const std::string& cause, bool uses_tls) {
  if (absl::StrContains(cause, "refused") || absl::StrContains(cause, "No such file"))
    return "Start one with faltung-server, or name another with --server.";
  if (!absl::StrContains(cause, "failed to connect") && !absl::StrContains(cause, "Empty update"))
    return "Try again, or name another with --server.";
  return uses_tls ? "Check that it uses TLS, that --ca-file has signed a certificate for that "
                    "name, and whether it wants --client-cert."
                  : "If it uses TLS, give --tls or --ca-file.";
}

}  // namespace

std::vector<std::string> NearNames(const std::string& name,
                                   const std::vector<std::string>& candidates) {
  constexpr size_t kMaxNames = 3;
  const std::string wanted = absl::AsciiStrToLower(name);
  std::vector<std::pair<size_t, std::string>> near;
  for (const std::string& candidate : candidates) {
    const std::string known = absl::AsciiStrToLower(candidate);
    const size_t distance = EditDistance(wanted, known);
    if (distance <= std::max<size_t>(2, wanted.size() / 3) || absl::StrContains(known, wanted)) {
      near.emplace_back(distance, candidate);
    }
  }
  std::sort(near.begin(), near.end());
  std::vector<std::string> names(std::min(kMaxNames, near.size()));
  for (size_t i = 0; i < names.size(); ++i) names[i] = near[i].second;
  return names;
}

absl::Status WithAdvice(const absl::Status& status, std::string_view advice) {
  return {status.code(),
          fmt::format("{}. {}", std::string(absl::StripSuffix(status.message(), ".")), advice)};
}

absl::Status AdviseOnConnection(const absl::Status& status, const Client& client,
                                const ClientOptions& options) {
  if (absl::IsUnauthenticated(status))
    return WithAdvice(status, "The token comes from FALTUNG_TOKEN.");
  // While the connection is up, UNAVAILABLE is the server's own answer, such as that its store is
  // away.
  if (!absl::IsUnavailable(status) ||
      client.channel()->GetState(/*try_to_connect=*/false) == GRPC_CHANNEL_READY) {
    return status;
  }
  const std::string cause(status.message());
  return absl::UnavailableError(fmt::format("no server is available at {} ({}). {}",
                                            options.address, cause,
                                            AdviceForGrpcCause(cause, options.tls.has_value())));
}

absl::Status SuggestNames(const absl::Status& status, const Client& client,
                          const std::string& name) {
  if (!absl::IsNotFound(status)) return status;
  const absl::StatusOr<std::vector<v1::Filter>> filters = client.ListFilters(Banks::kInclude);
  if (!filters.ok()) return status;
  std::vector<std::string> names;
  for (const v1::Filter& filter : *filters) names.push_back(filter.name());
  names = NearNames(name, names);
  if (!names.empty()) {
    return WithAdvice(status, fmt::format("Did you mean {}?", absl::StrJoin(names, " or ")));
  }
  return WithAdvice(status, filters->empty()
                                ? "The server has none yet: add one with 'faltung filter add'."
                                : "'faltung filter list' shows those that there are.");
}

absl::Status IsABank(const v1::Filter& filter) {
  return BadInput(
      "{} is a bank of {}, which only a scene can use, with Mix; see docs/scenes.md. To get one "
      "direction as a filter, export the bank, and give that file with --azimuth.",
      filter.name(), Count(filter.direction_count(), "direction"));
}

absl::Status CheckChannels(const v1::Filter& filter, std::string_view input, int channels,
                           bool is_registered) {
  if (filter.direction_count() > 0) return IsABank(filter);
  const std::string has = fmt::format("{} has {}", input, Count(channels, "channel"));
  if (filter.input_count() > 0) {
    if (channels == filter.input_count()) return absl::OkStatus();
    return BadInput("{}, but the filter {} is a matrix for {}. Give it input with that many.", has,
                    filter.name(), Count(filter.input_count(), "input channel"));
  }
  const int wanted = filter.channel_count();
  if (wanted == 1 || channels == 1 || channels == wanted) return absl::OkStatus();
  const std::string remedy = is_registered
                                 ? fmt::format("add it again with --inputs {} --replace", channels)
                                 : fmt::format("give --inputs {}", channels);
  return BadInput(
      "{}, but the filter {} has {}. Give it input with 1 or {}{}.", has, filter.name(), wanted,
      wanted,
      wanted % channels != 0 ? "" : ", or if it is a matrix such as true stereo, " + remedy);
}

}  // namespace faltung
