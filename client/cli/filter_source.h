// Gets a filter from the files and flags of faltung filter add or faltung convolve, or from a
// server.

#pragma once

#include <absl/status/statusor.h>

#include <optional>
#include <string>
#include <vector>

#include "client/filters/filter_data.h"
#include "client/filters/reading.h"
#include "faltung/client.h"

namespace faltung::cli {

enum class Normalization { kNone, kPeak, kEnergy };

struct FilterSource {
  // For messages: "left.wav + right.wav, then eq.txt".
  std::string name() const;
  std::vector<std::string> all_files() const;

  std::vector<std::string> files;       // Their channels, in this order, are the first filter's.
  std::vector<std::string> then_files;  // Each is a filter that follows the one so far.
  filters::FilterFileOptions reading;
  std::optional<double> sample_rate_hz;  // In place of the file's.
  std::optional<int> input_count;
  Normalization normalization = Normalization::kNone;
  double fallback_rate_hz = 0;  // For a set-up, if no flag, signal or other file gives a rate.
  bool may_name_files = true;   // Whether a set-up may name files outside its own zip.
};

// Reads the files, and prints the readers' notices.
absl::StatusOr<filters::FilterData> LoadFilter(FilterSource source);
// The same within the limits of the client's server, which also resamples the stages that need it.
absl::StatusOr<filters::FilterData> LoadFilter(const Client& client, FilterSource source);

// A filters::Resampler, once it is given the client.
absl::StatusOr<filters::FilterData> Resample(const Client& client,
                                             const filters::FilterData& filter, double to_hz);

// Whether LoadFilter has read this file, perhaps because a set-up names it. Any thread may ask.
bool IsFilterFile(const std::string& path);

// For a filter that is to be stored, which has no place for its lead: says what that does.
void NoteLead(const filters::FilterData& filter);

absl::StatusOr<filters::FilterData> Download(const Client& client, const std::string& name,
                                             Banks banks = Banks::kLeaveOut);

}  // namespace faltung::cli
