#include "client/cli/job_filters.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <utility>

#include "client/cli/filter_source.h"
#include "client/cli/report.h"
#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/frequency_response.h"

namespace faltung::cli {
namespace {

constexpr const char* kFilterFault = "faltung/filter-fault";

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

bool NeedsResampling(const v1::Filter& filter, double rate_hz) {
  return filter.sample_rate_hz() > 0 && rate_hz > 0 && filter.sample_rate_hz() != rate_hz;
}

// With --up or --down a filter is never resampled, since it was designed for one rate.
absl::Status CheckFilterRate(const v1::Filter& filter, bool is_from_file, double input_hz,
                             int up_factor) {
  const double filter_hz = filter.sample_rate_hz();
  const double hz = input_hz * up_factor;
  if (filter_hz == 0 || hz == 0 || std::abs(filter_hz / hz - 1) < 1e-12) return absl::OkStatus();
  return BadInput("the filter {} is for {} Hz, but it would run at {} Hz, the input's rate{}. {}",
                  filter.name(), filter_hz, hz, up_factor > 1 ? " times --up" : "",
                  is_from_file ? "To use its taps as they are, give --filter-rate 0."
                               : "'faltung filter design' makes one for that rate.");
}

// `own_leads_differ` is for the leads that the filters have before the server resamples them.
absl::Status CheckSameLead(const v1::Filter& first, const v1::Filter& next, double rate_hz,
                           bool own_leads_differ) {
  const bool are_resampled_alike =
      next.sample_rate_hz() == first.sample_rate_hz() ||
      (!NeedsResampling(first, rate_hz) && !NeedsResampling(next, rate_hz));
  if (are_resampled_alike && !own_leads_differ) return absl::OkStatus();
  return BadInput(
      "resampling would delay the filters {} and {} by different amounts, and shift the output at "
      "the switch. Switch between filters of one rate.",
      first.name(), next.name());
}

// The switches in the order of their frames, each with the user's argument as its reference.
absl::StatusOr<std::vector<ScheduledSwitch>> ScheduleSwitches(const ApplyOptions& options,
                                                              double rate_hz) {
  std::optional<int64_t> fade_frames;
  if (options.fade) {
    ASSIGN_OR_RETURN(fade_frames, options.fade->FramesAt(rate_hz));
  }
  std::vector<ScheduledSwitch> switches;
  for (const auto& [time, argument] : options.switches) {
    ASSIGN_OR_RETURN(const int64_t frame, time.FramesAt(rate_hz));
    switches.push_back({frame, argument, fade_frames});
  }
  std::ranges::sort(switches, {}, &ScheduledSwitch::frame);
  const auto twin = std::ranges::adjacent_find(switches, {}, &ScheduledSwitch::frame);
  if (twin != switches.end()) return BadUsage("--switch is given twice for frame {}", twin->frame);
  return switches;
}

}  // namespace

bool IsFilterFault(const absl::Status& status) { return HasMark(status, kFilterFault); }

absl::StatusOr<ChosenFilters> JobFilters::Choose(const TrackInput& input,
                                                 v1::StreamConfig& config) {
  const std::lock_guard lock(mutex_);
  const double rate_hz = config.sample_rate_hz();
  const audio::ChannelLayout& layout = input.reader->metadata().layout;
  ChosenFilters chosen;
  ASSIGN_OR_RETURN(chosen.switches, ScheduleSwitches(options_, rate_hz));
  // The server keeps a registered filter's spectra from one file to the next.
  ASSIGN_OR_RETURN(const Filter* const first,
                   Find({.files = options_.source.files,
                         .name = options_.filter,
                         .rate_hz = rate_hz,
                         .layout = layout},
                        options_.has_private_server && options_.has_many_files()));
  RETURN_IF_ERROR(Inspect(*first, input));

  // The stream keeps enough history for the longest filter.
  const Filter* longest = first;
  for (ScheduledSwitch& scheduled : chosen.switches) {
    Filter wanted = {.name = scheduled.reference, .rate_hz = rate_hz, .layout = layout};
    if (options_.has_private_server) wanted.files = {scheduled.reference};
    // A stream can switch only to a registered filter.
    ASSIGN_OR_RETURN(const Filter* const filter, Find(std::move(wanted), /*must_register=*/true));
    RETURN_IF_ERROR(Inspect(*filter, input));
    RETURN_IF_ERROR(CheckSameLead(first->description, filter->description, rate_hz,
                                  first->data.lead != filter->data.lead));
    if (filter->description.tap_count() > longest->description.tap_count()) longest = filter;
    scheduled.reference = filter->reference;
  }
  ASSIGN_OR_RETURN(int64_t history, options_.history.value_or(Time()).FramesAt(rate_hz));
  // A stream keeps enough for its first filter anyway, and with framing a switch uses no history.
  if (!options_.history && longest != first && !config.has_framing()) {
    ASSIGN_OR_RETURN(history, CountTapsInUse(*longest, config));
  }
  config.set_history_frame_count(history);
  config.set_filter(first->reference);
  // Mode SAME takes out half of the filter, which includes the lead.
  if (first->data.lead > 0 && config.alignment() == v1::ALIGNMENT_LEAD &&
      config.mode() != v1::OUTPUT_MODE_SAME)
    config.set_delay_frame_count(first->data.lead);
  if (first->reference.empty()) {
    v1::InlineFilter& sent = *config.mutable_inline_filter();
    sent.mutable_taps()->Add(first->data.taps.begin(), first->data.taps.end());
    sent.set_channel_count(first->data.channel_count);
    sent.set_input_count(first->data.input_count);
    sent.set_sample_rate_hz(first->data.sample_rate_hz);
  }
  chosen.centre_shift_hz = FindCentreShift(*first, input);
  return chosen;
}

absl::StatusOr<const JobFilters::Filter*> JobFilters::Find(Filter wanted, bool must_register) {
  RETURN_IF_ERROR(fault_);
  for (const Filter& known : found_) {
    const bool is_same =
        known.files == wanted.files && (!known.files.empty() || known.name == wanted.name);
    const bool fits = (!known.data.follows_rate || known.rate_hz == wanted.rate_hz) &&
                      (!known.data.follows_channels || known.layout == wanted.layout);
    if (!is_same || !fits) continue;
    RETURN_IF_ERROR(known.misfit);
    if (!must_register || !known.reference.empty()) return &known;
  }
  const absl::Status status = wanted.files.empty() ? LookUp(wanted) : Read(wanted, must_register);
  if (status.ok()) return &found_.emplace_back(std::move(wanted));
  // A filters::Misfit fails only the signals of this kind. Any other error ends the job.
  if (absl::IsFailedPrecondition(status)) {
    wanted.misfit = absl::InvalidArgumentError(status.message());
    wanted.data.follows_rate = wanted.data.follows_channels = true;
    return found_.emplace_back(std::move(wanted)).misfit;
  }
  fault_ = Marked(kFilterFault, status);
  return fault_;
}

// The user's name is "name" or "name@revision".
absl::Status JobFilters::LookUp(Filter& filter) const {
  const std::string name = filter.name.substr(0, filter.name.find('@'));
  const absl::StatusOr<v1::Filter> description = client_.GetFilter(name);
  filter.reference = filter.name;
  // A server whose store is away cannot describe a revision, but may have it in its cache. Only
  // switches depend on the description: the server checks the rest too.
  if (absl::IsUnavailable(description.status()) && name != filter.name &&
      options_.switches.empty()) {
    filter.description.set_channel_count(1);  // One channel fits any input.
    return absl::OkStatus();
  }
  RETURN_IF_ERROR(SuggestNames(description.status(), client_, name));
  filter.description = *description;
  // If the filter is replaced during the job, the job ends rather than go on with another.
  if (options_.has_many_files() && name == filter.name)
    filter.reference += "@" + description->revision();
  return absl::OkStatus();
}

absl::Status JobFilters::Read(Filter& filter, bool must_register) {
  FilterSource source = options_.source;
  source.files = filter.files;
  for (const std::string& path : source.all_files()) {
    if (spent_pipes_.contains(path)) {
      return filters::Misfit(
          "the filter must be made again for this input, but {} is a pipe; save it to a file",
          path == "-" ? kStandardInput : path);
    }
  }
  for (const std::string& path : source.all_files()) {
    if (std::error_code error; path == "-" || !std::filesystem::is_regular_file(path, error))
      spent_pipes_.insert(path);
  }
  source.reading.design_rate_hz = filter.rate_hz * options_.up_factor;
  source.reading.signal = filter.layout;
  source.reading.flags = {"--filter-format", "--filter-channels", "--filter-rate"};
  filters::FilterData& data = filter.data;
  ASSIGN_OR_RETURN(data, LoadFilter(client_, source));
  filter.description = DescriptionOf(source.name(), data);
  if (!must_register) return absl::OkStatus();
  filter.reference = NameAfterFile(filter.files.front(), registered_names_);
  return client_
      .RegisterFilter(filter.reference, std::exchange(data.taps, {}),
                      {data.channel_count, data.input_count, data.sample_rate_hz})
      .status();
}

// Checks that a filter fits the input, and says if it will be resampled.
absl::Status JobFilters::Inspect(const Filter& chosen, const TrackInput& input) const {
  const v1::Filter& filter = chosen.description;
  const audio::AudioFormat& audio = input.reader->audio();
  RETURN_IF_ERROR(
      CheckChannels(filter, input.file->name(), audio.channel_count, chosen.files.empty()));
  if (input.reader->metadata().is_iq && filter.channel_count() > 1 && filter.input_count() == 0) {
    NotifyOnce(Warning(
        "I and Q go through different channels of the filter {}, which is not a complex filter",
        filter.name()));
  }
  if (options_.changes_rate())
    return CheckFilterRate(filter, !chosen.files.empty(), audio.sample_rate_hz, options_.up_factor);
  if (!NeedsResampling(filter, audio.sample_rate_hz)) return absl::OkStatus();
  NotifyOnce(filters::ResamplingNotice("filter " + filter.name(), filter.sample_rate_hz(),
                                       audio.sample_rate_hz));
  return absl::OkStatus();
}

// Only the server knows how long a filter is after resampling, and an empty stream asks it.
absl::StatusOr<int64_t> JobFilters::CountTapsInUse(const Filter& filter,
                                                   v1::StreamConfig config) const {
  if (!NeedsResampling(filter.description, config.sample_rate_hz()))
    return filter.description.tap_count();
  config.set_filter(filter.reference);
  ASSIGN_OR_RETURN(Stream stream, client_.OpenStream(config, {}));
  RETURN_IF_ERROR(stream.Finish().status());
  return stream.info().tap_count();
}

// Only a SigMF recording states a centre frequency.
std::optional<double> JobFilters::FindCentreShift(const Filter& filter,
                                                  const TrackInput& input) const {
  constexpr audio::Container kSigmf = audio::Container::kSigmf;
  if (!options_.changes_rate() || input.destination.container != kSigmf ||
      std::ranges::count(input.reader->metadata().chunks, kSigmf, &audio::NativeChunk::container) ==
          0) {
    return 0;
  }
  const absl::StatusOr<filters::FilterData> data =
      filter.reference.empty()
          ? filter.data
          : Download(client_, filter.reference.substr(0, filter.reference.find('@')));
  const std::optional<double> share =
      data.ok() ? filters::FoldedCentre(*data, options_.up_factor, options_.down_factor)
                : std::nullopt;
  if (share == 0) return 0;
  if (const double rate_hz = input.reader->audio().sample_rate_hz; share && rate_hz > 0) {
    NotifyOnce(
        Info("the filter's band folds onto 0 Hz, which moves the centre frequency by {:+} Hz",
             *share * rate_hz));
    return *share * rate_hz;
  }
  NotifyOnce(
      Info("the filter's band does not fold onto the new rate in one piece, so the output states "
           "no centre frequency"));
  return std::nullopt;
}

}  // namespace faltung::cli
