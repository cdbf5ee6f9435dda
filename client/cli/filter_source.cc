#include "client/cli/filter_source.h"

#include <absl/strings/str_join.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <functional>
#include <iterator>
#include <mutex>
#include <set>
#include <utility>
#include <vector>

#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"
#include "client/filters/binaural/speakers.h"
#include "client/filters/files/filter_file.h"
#include "client/filters/frequency_response.h"
#include "client/filters/setups/named_files.h"

namespace faltung::cli {
namespace {

// All files that this process has made a filter of.
std::mutex filter_files_mutex;
std::set<std::string> loaded_filter_files;

absl::StatusOr<filters::FilterData> ReadOneFile(const std::string& path,
                                                const filters::FilterFileOptions& reading) {
  ASSIGN_OR_RETURN(filters::FilterData data, filters::ReadFilterFile(path, reading));
  for (const Notice& notice : data.notices) NotifyOnce(notice);
  return data;
}

absl::StatusOr<filters::FilterData> ReadFiles(const FilterSource& source,
                                              filters::FilterFileOptions reading) {
  const auto count = static_cast<int>(source.files.size());
  if (count == 1) return ReadOneFile(source.files.front(), reading);
  if (reading.is_bank)
    return BadUsage("a bank comes from a single SOFA set, but there are {} files", count);
  // The flag counts the channels of the whole filter, but 1 can only mean those of each file.
  if (reading.channel_count > 1) {
    if (reading.channel_count % count != 0) {
      return BadUsage("{} counts the channels of all {} files together", reading.flags.channels,
                      count);
    }
    reading.channel_count /= count;
  }
  reading.signal = {};
  std::vector<filters::FilterData> parts;
  int64_t taps = 0;
  int64_t channels = 0;
  for (const std::string& path : source.files) {
    ASSIGN_OR_RETURN(parts.emplace_back(), ReadOneFile(path, reading));
    taps = std::max(taps, parts.back().tap_count());
    channels += parts.back().channel_count;
    RETURN_IF_ERROR(reading.limits.Check(taps, taps * channels));
  }
  if (std::ranges::count(parts, true, &filters::FilterData::is_set_up) % count != 0) {
    NotifyOnce(Warning(
        "an equalizer or a set-up is taken for another channel beside the other files; to put one "
        "filter after another, give --then"));
  }
  ASSIGN_OR_RETURN(filters::FilterData joined, filters::JoinChannels(parts, source.files));
  NotifyOnce(Info("the filter's channels are those of {}, in this order",
                  absl::StrJoin(source.files, ", ")));
  for (const Notice& notice : joined.notices) NotifyOnce(notice);
  return joined;
}

// All channels get the same factor, so that their balance stays.
absl::Status Normalize(Normalization normalization, filters::FilterData& filter) {
  const double peak = filters::PeakTap(filter);
  if (peak == 0) return BadInput("all taps are zero, so there is nothing to normalize");
  double level = peak;
  if (normalization == Normalization::kEnergy) {
    std::vector<double> energies(filter.channel_count);
    for (size_t i = 0; i < filter.taps.size(); ++i) {
      energies[i % energies.size()] += std::pow(filter.taps[i] / peak, 2);
    }
    // For a bank, the mean of the directions counts.
    level *= std::sqrt(std::ranges::max(energies) /
                       static_cast<double>(std::max<int64_t>(1, filter.direction_count())));
  }
  for (double& tap : filter.taps) tap /= level;
  NotifyOnce(Info("normalized by {}", Decibels(1 / level)));
  return absl::OkStatus();
}

// The filter of the files that the flags describe.
absl::StatusOr<filters::FilterData> LoadFirst(const FilterSource& source) {
  filters::FilterFileOptions reading = source.reading;
  reading.design_rate_hz = source.sample_rate_hz.value_or(reading.design_rate_hz);
  // A set-up has a routing of its own, so for one the flag stands for the signal's channels.
  if (reading.signal.channel_count == 0)
    reading.signal.channel_count = source.input_count.value_or(0);
  if (reading.is_hesuvi && !reading.speakers) reading.speakers = filters::kSevenPointOne;
  if (reading.speakers) {
    std::vector<Notice> notices;
    ASSIGN_OR_RETURN(reading.speakers,
                     filters::ChooseSpeakers(*reading.speakers, reading.signal, notices));
    for (const Notice& notice : notices) NotifyOnce(notice);
  }
  ASSIGN_OR_RETURN(filters::FilterData data, ReadFiles(source, reading));
  if (reading.is_hesuvi && reading.speakers) {
    ASSIGN_OR_RETURN(data, filters::FromHesuvi(data, *reading.speakers));
  } else if (data.channel_count == 14 && data.input_count == 0 && !source.input_count) {
    NotifyOnce(
        Info("these 14 channels are taken as they are. If they are HeSuVi's, give --hesuvi"));
  }
  data.follows_rate &= !source.sample_rate_hz;
  data.follows_channels |= reading.speakers.has_value();
  data.sample_rate_hz = source.sample_rate_hz.value_or(data.sample_rate_hz);
  if (!data.is_set_up) data.input_count = source.input_count.value_or(data.input_count);
  if (source.input_count > 0 && data.input_count > 0 && data.input_count != source.input_count)
    return BadInput("{} has {}, which --inputs cannot change", source.name(),
                    Count(data.input_count, "input"));
  return data;
}

// How to read a file of --then, after `so_far` if that is known.
filters::FilterFileOptions ReadingAfter(const FilterSource& source,
                                        const filters::FilterData* so_far) {
  const filters::FilterFileOptions& first = source.reading;
  filters::FilterFileOptions reading = {.limits = first.limits,
                                        .flags = first.flags,
                                        .design_rate_hz = first.design_rate_hz,
                                        .signal = first.signal,
                                        .device = first.device,
                                        .files = first.files,
                                        .resample = first.resample};
  if (so_far == nullptr) return reading;
  if (reading.design_rate_hz == 0) reading.design_rate_hz = so_far->sample_rate_hz;
  const bool keeps_channels = so_far->channel_count == 1 && so_far->input_count == 0;
  if (!keeps_channels && so_far->output_count() != reading.signal.channel_count)
    reading.signal = {.channel_count = so_far->output_count()};
  return reading;
}

absl::StatusOr<filters::FilterData> LoadChain(const FilterSource& source) {
  ASSIGN_OR_RETURN(filters::FilterData chain, LoadFirst(source));
  // A server would resample such a filter without knowing of its lead.
  if (source.then_files.empty() && chain.lead > 0 && source.reading.design_rate_hz > 0 &&
      chain.sample_rate_hz != source.reading.design_rate_hz)
    return filters::InSeries(chain, {.taps = {1}}, source.reading);
  for (const std::string& path : source.then_files) {
    ASSIGN_OR_RETURN(const filters::FilterData next,
                     ReadOneFile(path, ReadingAfter(source, &chain)));
    const double chain_hz = chain.sample_rate_hz;
    ASSIGN_OR_RETURN(chain, filters::Prefixed("--then " + path + ": ",
                                              filters::InSeries(chain, next, source.reading)));
    for (const auto& [name, hz] :
         {std::pair(source.files.front(), chain_hz), {path, next.sample_rate_hz}}) {
      if (hz > 0 && hz != chain.sample_rate_hz)
        NotifyOnce(filters::ResamplingNotice("filter " + name, hz, chain.sample_rate_hz));
    }
  }
  return chain;
}

// The rate for set-ups that have none: that of the first file of --then to state one.
double ChooseRate(const FilterSource& source) {
  for (const std::string& path : source.then_files) {
    const auto next = filters::ReadFilterFile(path, ReadingAfter(source, nullptr));
    if (next.ok() && next->sample_rate_hz > 0) return next->sample_rate_hz;
  }
  if (source.fallback_rate_hz > 0)
    Notify(Info("the filter is made for {} Hz; --rate chooses another", source.fallback_rate_hz));
  return source.fallback_rate_hz;
}

}  // namespace

std::string FilterSource::name() const {
  std::string text = absl::StrJoin(files, " + ");
  for (const std::string& path : then_files) text += ", then " + path;
  return text;
}

std::vector<std::string> FilterSource::all_files() const {
  std::vector<std::string> all = files;
  all.insert(all.end(), then_files.begin(), then_files.end());
  return all;
}

absl::StatusOr<filters::FilterData> LoadFilter(FilterSource source) {
  const std::vector<std::string> paths = source.all_files();
  if (std::ranges::count(paths, "-") > 1) return BadUsage("only one file can be standard input");
  filters::DiskFiles disk;
  if (source.may_name_files) source.reading.files = &disk;
  absl::StatusOr<filters::FilterData> data = LoadChain(source);
  // A pipe cannot be read again.
  if (filters::IsInNeedOfRate(data.status()) && !source.sample_rate_hz &&
      std::ranges::all_of(paths, IsRegularFile)) {
    source.reading.design_rate_hz = ChooseRate(source);
    if (source.reading.design_rate_hz > 0) data = LoadChain(source);
  }
  if (filters::IsInNeedOfRate(data.status()) && source.files.size() > 1)
    return WithAdvice(
        data.status(),
        "Several files are the channels of one filter; to put one after another, give --then.");
  const std::lock_guard lock(filter_files_mutex);
  loaded_filter_files.insert(paths.begin(), paths.end());
  loaded_filter_files.insert(disk.opened().begin(), disk.opened().end());
  if (data.ok() && source.normalization != Normalization::kNone)
    RETURN_IF_ERROR(Normalize(source.normalization, *data));
  return data;
}

absl::StatusOr<filters::FilterData> LoadFilter(const Client& client, FilterSource source) {
  ASSIGN_OR_RETURN(const v1::FilterLimits limits, client.GetFilterLimits());
  source.reading.limits = {limits.max_tap_count(), limits.max_value_count()};
  source.reading.resample = std::bind_front(Resample, std::cref(client));
  return LoadFilter(std::move(source));
}

// The resampled taps are the server's answer to an impulse.
absl::StatusOr<filters::FilterData> Resample(const Client& client,
                                             const filters::FilterData& filter, double to_hz) {
  v1::StreamConfig config;
  config.set_sample_rate_hz(to_hz);
  config.set_resample_filter(true);
  config.set_input_format(v1::SAMPLE_FORMAT_F64);
  config.set_reproducible(true);
  config.set_chunk_frames_hint(1 << 16);
  config.mutable_inline_filter()->mutable_taps()->Add(filter.taps.begin(), filter.taps.end());
  config.mutable_inline_filter()->set_sample_rate_hz(filter.sample_rate_hz);
  filters::FilterData result = {.sample_rate_hz = to_hz};
  const auto keep = [&](Samples samples) {
    std::ranges::copy(samples.As<double>(), std::back_inserter(result.taps));
    return absl::OkStatus();
  };
  ASSIGN_OR_RETURN(Stream stream, client.OpenStream(config, {.on_samples = keep}));
  RETURN_IF_ERROR(stream.Write(std::vector{1.0}));
  RETURN_IF_ERROR(stream.Finish().status());
  result.lead = stream.info().lead_frame_count();
  return result;
}

bool IsFilterFile(const std::string& path) {
  const std::lock_guard lock(filter_files_mutex);
  return std::ranges::any_of(loaded_filter_files, [&](const std::string& file) {
    std::error_code error;
    return path != "-" && std::filesystem::equivalent(file, path, error);
  });
}

void NoteLead(const filters::FilterData& filter) {
  if (filter.lead == 0) return;
  Notify(
      Info("resampling has put {0} taps before the filter, which delay its output; apply takes "
           "them out with --skip {0}",
           filter.lead));
}

absl::StatusOr<filters::FilterData> Download(const Client& client, const std::string& name,
                                             Banks banks) {
  absl::StatusOr<DownloadedFilter> download = client.DownloadFilter(name, Banks::kInclude);
  RETURN_IF_ERROR(SuggestNames(download.status(), client, name));
  const v1::Filter& filter = download->filter;
  if (filter.direction_count() > 0 && banks == Banks::kLeaveOut) return IsABank(filter);
  filters::FilterData data = {std::move(download->taps), filter.channel_count(),
                              filter.input_count(), filter.sample_rate_hz()};
  for (const v1::Direction& direction : download->directions)
    data.angles.insert(data.angles.end(),
                       {direction.azimuth_degrees(), direction.elevation_degrees()});
  return data;
}

}  // namespace faltung::cli
