#include "client/cli/filter_source.h"

#include <absl/strings/str_replace.h>

#include <algorithm>
#include <cmath>
#include <string_view>
#include <vector>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/filter_file.h"
#include "client/filters/frequency_response.h"

namespace faltung::cli {
namespace {

// The readers name the flags of faltung filter add.
std::string WithOwnFlags(const std::string& message, const FilterSource& source) {
  const std::string prefix = " " + source.flag_prefix;
  return absl::StrReplaceAll(message, {{" --format", prefix + "format"},
                                       {" --channels", prefix + "channels"},
                                       {" --rate", prefix + "rate"}});
}

absl::StatusOr<filters::FilterData> ReadOneFile(const std::string& path,
                                                const filters::FilterFileOptions& reading,
                                                const FilterSource& source) {
  constexpr std::string_view kWarning = "warning: ";
  absl::StatusOr<filters::FilterData> data = filters::ReadFilterFile(path, reading);
  if (!data.ok()) {
    return absl::Status(data.status().code(),
                        WithOwnFlags(std::string(data.status().message()), source));
  }
  for (const std::string& notice : data->notices) {
    const size_t cut = notice.starts_with(kWarning) ? kWarning.size() : 0;
    Notify(WithOwnFlags(fmt::format("{}{}: {}", notice.substr(0, cut), path, notice.substr(cut)),
                        source));
  }
  return data;
}

absl::StatusOr<filters::FilterData> ReadFiles(const Client& client, const FilterSource& source) {
  ASSIGN_OR_RETURN(const v1::FilterLimits limits, client.GetFilterLimits());
  filters::FilterFileOptions reading = source.reading;
  reading.limits = {limits.max_tap_count(), limits.max_value_count()};
  if (source.right_file.empty()) return ReadOneFile(source.file, reading, source);
  reading.channel_count = std::min(reading.channel_count, 1);
  ASSIGN_OR_RETURN(const filters::FilterData left, ReadOneFile(source.file, reading, source));
  ASSIGN_OR_RETURN(const filters::FilterData right,
                   ReadOneFile(source.right_file, reading, source));
  ASSIGN_OR_RETURN(filters::FilterData both, filters::JoinChannels(left, right));
  for (const std::string& notice : both.notices) Notify(notice);
  return both;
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
  Notify(fmt::format("normalized by {}", Decibels(1 / level)));
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<filters::FilterData> LoadFilter(const Client& client, const FilterSource& source) {
  ASSIGN_OR_RETURN(filters::FilterData data, ReadFiles(client, source));
  data.sample_rate_hz = source.sample_rate_hz.value_or(data.sample_rate_hz);
  data.input_count = source.input_count.value_or(data.input_count);
  if (source.normalization != Normalization::kNone) {
    RETURN_IF_ERROR(Normalize(source.normalization, data));
  }
  return data;
}

}  // namespace faltung::cli
