#include "client/cli/filter_source.h"

#include <absl/strings/str_join.h>

#include <algorithm>
#include <cmath>
#include <vector>

#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/binaural/speakers.h"
#include "client/filters/files/filter_file.h"
#include "client/filters/frequency_response.h"

namespace faltung::cli {
namespace {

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
    level *= std::sqrt(*std::max_element(energies.begin(), energies.end()));
  }
  for (double& tap : filter.taps) tap /= level;
  NotifyOnce(Info("normalized by {}", Decibels(1 / level)));
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<filters::FilterData> LoadFilter(const Client& client, const FilterSource& source) {
  if (std::ranges::count(source.files, "-") > 1)
    return BadUsage("only one file can be standard input");
  ASSIGN_OR_RETURN(const v1::FilterLimits limits, client.GetFilterLimits());
  filters::FilterFileOptions reading = source.reading;
  reading.limits = {limits.max_tap_count(), limits.max_value_count()};
  reading.design_rate_hz = source.sample_rate_hz.value_or(reading.design_rate_hz);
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
  data.input_count = source.input_count.value_or(data.input_count);
  if (source.normalization != Normalization::kNone) {
    RETURN_IF_ERROR(Normalize(source.normalization, data));
  }
  return data;
}

absl::StatusOr<filters::FilterData> Download(const Client& client, const std::string& name) {
  absl::StatusOr<DownloadedFilter> download = client.DownloadFilter(name);
  RETURN_IF_ERROR(SuggestNames(download.status(), client, name));
  const v1::Filter& filter = download->filter;
  return filters::FilterData{std::move(download->taps), filter.channel_count(),
                             filter.input_count(), filter.sample_rate_hz()};
}

}  // namespace faltung::cli
