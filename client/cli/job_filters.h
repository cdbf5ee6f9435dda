// Finds the filters that the command line of a job names, and checks that they fit each signal. A
// filter file is read once, or once for each rate and layout if its filter depends on those.

#pragma once

#include <absl/status/statusor.h>

#include <list>
#include <mutex>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "client/cli/apply_options.h"
#include "client/cli/switch_schedule.h"
#include "client/cli/track_input.h"
#include "faltung/client.h"

namespace faltung::cli {

struct ChosenFilters {
  std::vector<ScheduledSwitch> switches;
  std::optional<double> centre_shift_hz;  // As in audio::Retiming.
};

class JobFilters {
 public:
  // The client and the options must outlive this object.
  JobFilters(const Client& client, const ApplyOptions& options)
      : client_(client), options_(options) {}

  // Sets the first filter and the history in `config`, whose other fields must be set already. Any
  // thread may call it.
  absl::StatusOr<ChosenFilters> Choose(const TrackInput& input, v1::StreamConfig& config);

 private:
  // What a filter on the command line stands for.
  struct Filter {
    std::vector<std::string> files;  // Empty for a filter that the user has registered.
    std::string name;                // The user's name for such a filter.
    v1::Filter description;          // Its name is the one that the user knows.
    std::string reference;     // The server's name for the filter. Empty for an inline filter.
    filters::FilterData data;  // Of a filter from files. Only an inline filter keeps its taps.
    // The signal that it was made for.
    double rate_hz = 0;
    audio::ChannelLayout layout;
    absl::Status misfit;  // Why it cannot be made for that signal, if so.
  };

  // Gives the filter that `wanted` names, for the signal that it describes.
  absl::StatusOr<const Filter*> Find(Filter wanted, bool must_register);
  absl::Status LookUp(Filter& filter) const;
  absl::Status Read(Filter& filter, bool must_register);
  absl::Status Inspect(const Filter& chosen, const TrackInput& input) const;
  absl::StatusOr<int64_t> CountTapsInUse(const Filter& filter, v1::StreamConfig config) const;
  std::optional<double> FindCentreShift(const Filter& filter, const TrackInput& input) const;

  const Client& client_;
  const ApplyOptions& options_;
  std::mutex mutex_;
  std::list<Filter> found_;
  std::set<std::string> spent_pipes_;  // The filter files that cannot be read a second time.
  std::set<std::string> registered_names_;
  absl::Status fault_;  // The first error that passes IsFilterFault.
};

// Whether an error of Choose is about the filter itself, so that any other signal would get it too.
bool IsFilterFault(const absl::Status& status);

}  // namespace faltung::cli
