#include "client/cli/job_filters.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_join.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>
#include <utility>

#include "client/cli/filter_source.h"
#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

// What a filter on the command line stands for.
struct ChosenFilter {
  v1::Filter description;  // Its name is the one that the user knows.
  std::string reference;   // The server's name for the filter. Empty for an inline filter.
  std::vector<double> inline_taps;
  bool is_from_file = false;  // The user named a file, rather than a registered filter.
};

// Looks up a reference, which is "name" or "name@revision".
absl::StatusOr<ChosenFilter> FindRegistered(const Client& client, const ApplyOptions& options,
                                            const std::string& reference) {
  const std::string name = reference.substr(0, reference.find('@'));
  const absl::StatusOr<v1::Filter> filter = client.GetFilter(name);
  // A server whose store is away cannot describe a revision, but may have it in its cache. Only
  // switches depend on the description: the server checks the rest too.
  if (absl::IsUnavailable(filter.status()) && name != reference && options.switches.empty()) {
    ChosenFilter unknown = {.reference = reference};
    unknown.description.set_channel_count(1);  // One channel fits any input.
    return unknown;
  }
  RETURN_IF_ERROR(SuggestNames(filter.status(), client, name));
  return ChosenFilter{*filter, reference};
}

absl::StatusOr<ChosenFilter> ReadInline(const Client& client, const ApplyOptions& options,
                                        std::vector<std::string> files,
                                        const audio::AudioFormat& signal) {
  FilterSource source = options.source;
  source.files = std::move(files);
  source.reading.design_rate_hz = signal.sample_rate_hz * options.up_factor;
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
absl::StatusOr<ChosenFilter> RegisterFile(const Client& client, const ApplyOptions& options,
                                          const std::string& path, const audio::AudioFormat& signal,
                                          std::set<std::string>& taken_names) {
  ASSIGN_OR_RETURN(const ChosenFilter filter, ReadInline(client, options, {path}, signal));
  const std::string name = NameAfterFile(path, taken_names);
  const v1::Filter& description = filter.description;
  const FilterOptions shape = {description.channel_count(), description.input_count(),
                               description.sample_rate_hz()};
  RETURN_IF_ERROR(client.RegisterFilter(name, filter.inline_taps, shape).status());
  return ChosenFilter{.description = description, .reference = name, .is_from_file = true};
}

bool NeedsResampling(const v1::Filter& filter, double rate_hz) {
  return filter.sample_rate_hz() > 0 && rate_hz > 0 && filter.sample_rate_hz() != rate_hz;
}

// With --up or --down a filter is never resampled, since it was designed for one rate.
absl::Status CheckFilterRate(const ChosenFilter& chosen, double input_hz, int up_factor) {
  const double filter_hz = chosen.description.sample_rate_hz();
  const double hz = input_hz * up_factor;
  if (filter_hz == 0 || hz == 0 || std::abs(filter_hz / hz - 1) < 1e-12) return absl::OkStatus();
  return BadInput("the filter {} is for {} Hz, but it would run at {} Hz, the input's rate{}. {}",
                  chosen.description.name(), filter_hz, hz, up_factor > 1 ? " times --up" : "",
                  chosen.is_from_file ? "To use its taps as they are, give --filter-rate 0."
                                      : "'faltung filter design' makes one for that rate.");
}

// Checks that a filter fits the input, and says if it will be resampled.
absl::Status Inspect(const ChosenFilter& chosen, const std::string& input_name,
                     const audio::AudioReader& reader, const ApplyOptions& options) {
  const v1::Filter& filter = chosen.description;
  const audio::AudioFormat& audio = reader.audio();
  RETURN_IF_ERROR(CheckChannels(filter, input_name, audio.channel_count, !chosen.is_from_file));
  if (reader.metadata().is_iq && filter.channel_count() > 1 && filter.input_count() == 0) {
    Notify(
        Warning("I and Q go through different channels of the filter {}, which is not "
                "a complex filter",
                filter.name()));
  }
  if (options.changes_rate())
    return CheckFilterRate(chosen, audio.sample_rate_hz, options.up_factor);
  if (NeedsResampling(filter, audio.sample_rate_hz)) {
    Notify(Info("resampling the filter {} from {} Hz to the input's {} Hz", filter.name(),
                filter.sample_rate_hz(), audio.sample_rate_hz));
  }
  return absl::OkStatus();
}

void SetFilter(const ChosenFilter& filter, v1::StreamConfig& config) {
  config.set_filter(filter.reference);
  if (!filter.reference.empty()) return;
  v1::InlineFilter& sent = *config.mutable_inline_filter();
  sent.mutable_taps()->Add(filter.inline_taps.begin(), filter.inline_taps.end());
  sent.set_channel_count(filter.description.channel_count());
  sent.set_input_count(filter.description.input_count());
  sent.set_sample_rate_hz(filter.description.sample_rate_hz());
}

// Only the server knows how long a filter is after resampling, and an empty stream asks it.
absl::StatusOr<int64_t> CountTapsInUse(const Client& client, const ChosenFilter& filter,
                                       v1::StreamConfig config) {
  if (!NeedsResampling(filter.description, config.sample_rate_hz())) {
    return filter.description.tap_count();
  }
  config.set_filter(filter.reference);
  ASSIGN_OR_RETURN(Stream stream, client.OpenStream(config, {}));
  RETURN_IF_ERROR(stream.Finish().status());
  return stream.info().tap_count();
}

absl::Status CheckSameLead(const v1::Filter& first, const v1::Filter& next, double rate_hz) {
  if (next.sample_rate_hz() == first.sample_rate_hz() ||
      (!NeedsResampling(first, rate_hz) && !NeedsResampling(next, rate_hz))) {
    return absl::OkStatus();
  }
  return BadInput(
      "resampling would delay the filters {} and {} by different amounts, and shift the output at "
      "the switch. Switch between filters of one rate.",
      first.name(), next.name());
}

}  // namespace

absl::StatusOr<std::vector<ScheduledSwitch>> ChooseFilters(
    const Client& client, const ApplyOptions& options, SwitchTargets targets,
    const std::string& input_name, const audio::AudioReader& reader, v1::StreamConfig& config) {
  ASSIGN_OR_RETURN(const ChosenFilter first,
                   options.has_filter_files()
                       ? ReadInline(client, options, options.source.files, reader.audio())
                       : FindRegistered(client, options, options.filter));
  RETURN_IF_ERROR(Inspect(first, input_name, reader, options));

  // Each filter is found once, and the stream keeps enough history for the longest.
  std::set<std::string> names;
  std::vector<ScheduledSwitch> switches;
  std::map<std::string, ChosenFilter> filters;
  const ChosenFilter* longest = &first;
  for (const auto& [frame, argument] : options.switches) {
    const auto [entry, is_new] = filters.try_emplace(argument);
    ChosenFilter& filter = entry->second;
    if (is_new) {
      ASSIGN_OR_RETURN(filter, targets == SwitchTargets::kFiles
                                   ? RegisterFile(client, options, argument, reader.audio(), names)
                                   : FindRegistered(client, options, argument));
      RETURN_IF_ERROR(Inspect(filter, input_name, reader, options));
      RETURN_IF_ERROR(
          CheckSameLead(first.description, filter.description, config.sample_rate_hz()));
    }
    if (filter.description.tap_count() > longest->description.tap_count()) longest = &filter;
    switches.push_back({frame, filter.reference});
  }
  int64_t history = options.history_frames.value_or(0);
  // A stream keeps enough for its first filter anyway, and with framing a switch uses no history.
  if (!options.history_frames && longest != &first && !config.has_framing()) {
    ASSIGN_OR_RETURN(history, CountTapsInUse(client, *longest, config));
  }
  config.set_history_frame_count(history);
  SetFilter(first, config);
  return switches;
}

}  // namespace faltung::cli
