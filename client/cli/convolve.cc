#include "client/cli/convolve.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_join.h>

#include <algorithm>
#include <set>
#include <string>
#include <utility>

#include "client/cli/apply.h"
#include "client/cli/private_server.h"
#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

absl::Status CheckConvolveUsage(const ApplyOptions& options, const FilterSource& source) {
  if (std::ranges::count(source.files, "-") > 0 && options.input == "-") {
    return BadUsage("IR and IN cannot both be standard input");
  }
  return CheckUsage(options);
}

absl::StatusOr<ChosenFilter> ReadInline(const Client& client, FilterSource source,
                                        const audio::AudioFormat& signal) {
  source.reading.design_rate_hz = signal.sample_rate_hz;
  source.reading.signal_channel_count = signal.channel_count;
  source.reading.flags = {"--filter-format", "--filter-channels", "--filter-rate"};
  ASSIGN_OR_RETURN(filters::FilterData data, LoadFilter(client, source));
  const bool has_layout = source.reading.is_hesuvi || source.reading.speakers;
  if (has_layout && data.input_count != signal.channel_count) {
    Notify(Info(
        "--speakers must be the input's layout: stereo for 2 channels, 5.1 for 6, or 7.1 for 8"));
  }
  v1::Filter description;
  description.set_name(absl::StrJoin(source.files, " + "));
  description.set_tap_count(data.tap_count());
  description.set_channel_count(data.channel_count);
  description.set_input_count(data.input_count);
  description.set_sample_rate_hz(data.sample_rate_hz);
  return ChosenFilter{
      .description = description, .inline_taps = std::move(data.taps), .is_from_file = true};
}

FilterFinder FirstFilter(const Client& client, const FilterSource& source) {
  return [&](const std::string& /*first_file*/, const audio::AudioFormat& signal) {
    return ReadInline(client, source, signal);
  };
}

// Gives a filter name that is as close to the file's name as the server allows, so that the
// server's errors name the file. The result is added to `taken`, and was not there before.
std::string NameAfterFile(const std::string& path, std::set<std::string>& taken) {
  constexpr size_t kMaxSize = 100;
  std::string name = path.substr(path.rfind('/') + 1, kMaxSize);
  std::ranges::replace_if(
      name, [](char c) { return !absl::ascii_isalnum(c) && c != '.' && c != '-'; }, '_');
  if (!absl::ascii_isalnum(name[0])) name.insert(0, "file");
  std::string unique = name;
  for (int copy = 2; !taken.insert(unique).second; ++copy)
    unique = fmt::format("{}-{}", name, copy);
  return unique;
}

// A stream can switch only to a registered filter.
absl::StatusOr<ChosenFilter> RegisterAs(const std::string& name, const Client& client,
                                        const ChosenFilter& filter) {
  const v1::Filter& description = filter.description;
  const FilterOptions options = {description.channel_count(), description.input_count(),
                                 description.sample_rate_hz()};
  RETURN_IF_ERROR(client.RegisterFilter(name, filter.inline_taps, options).status());
  return ChosenFilter{.description = description, .reference = name, .is_from_file = true};
}

}  // namespace

absl::Status Convolve(const Client& client, const ApplyOptions& options,
                      const FilterSource& source) {
  RETURN_IF_ERROR(CheckConvolveUsage(options, source));
  absl::Status status = Apply(client, options, FirstFilter(client, source),
                              [&](const std::string& reference, const auto& /*signal*/) {
                                return FindRegistered(client, reference);
                              });
  if (!IsServerTooOld(status)) return status;
  return WithAdvice(status, "Until then, use filter add and apply.");
}

absl::Status ConvolvePrivately(const ApplyOptions& options, const FilterSource& source) {
  RETURN_IF_ERROR(CheckConvolveUsage(options, source));
  ASSIGN_OR_RETURN(const auto server, PrivateServer::Start());
  const Client client(server->connection());
  std::set<std::string> names;
  absl::Status status =
      Apply(client, options, FirstFilter(client, source),
            [&](const std::string& path, const auto& signal) -> absl::StatusOr<ChosenFilter> {
              FilterSource other = source;
              other.files = {path};
              ASSIGN_OR_RETURN(const ChosenFilter filter, ReadInline(client, other, signal));
              return RegisterAs(NameAfterFile(path, names), client, filter);
            });
  if (!absl::IsUnavailable(status)) return status;
  return absl::UnknownError(
      fmt::format("the private faltung-server has stopped ({})", std::string(status.message())));
}

}  // namespace faltung::cli
