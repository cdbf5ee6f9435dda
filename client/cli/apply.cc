#include "client/cli/apply.h"

#include <algorithm>
#include <optional>

#include "client/cli/backup.h"
#include "client/cli/job.h"
#include "client/cli/many_files.h"
#include "client/cli/progress_bar.h"
#include "client/cli/track_input.h"
#include "client/cli/tracks.h"
#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/private_server.h"

namespace faltung::cli {
namespace {

// The flag for an alignment that searches the taps for its delay, if it is given.
const char* SearchingAlignment(const ApplyOptions& options) {
  if (options.alignment == v1::ALIGNMENT_PEAK) return "--align peak";
  return options.alignment == v1::ALIGNMENT_ONSET ? "--align onset" : nullptr;
}

// The first flag that has no meaning at another rate, if any.
const char* FlagAgainstRateChange(const ApplyOptions& options) {
  if (options.mode == v1::OUTPUT_MODE_VALID) return "--mode valid";
  if (const char* flag = SearchingAlignment(options)) return flag;
  if (options.dry_gain != 0) return "--dry";
  if (!options.switches.empty()) return "--switch";
  return options.framing.window_size() > 0 ? "--window-size" : nullptr;
}

// Finds flags that contradict each other, without a server or any reading.
absl::Status CheckUsage(const ApplyOptions& options) {
  if (std::ranges::count(options.source.all_files(), "-") > 0 && options.inputs.front() == "-")
    return BadUsage("IR and IN cannot both be standard input");
  if (const char* flag = FlagAgainstRateChange(options); flag != nullptr && options.changes_rate())
    return BadUsage("{} cannot be combined with --up or --down", flag);
  if (!options.source.then_files.empty() && !options.switches.empty() &&
      !options.has_private_server)
    return BadUsage("--then cannot follow the server's own filters, which --switch names here");
  if (options.is_album && options.mode == v1::OUTPUT_MODE_VALID)
    return BadUsage("--album keeps each track's length, which --mode valid cannot");
  if (options.mode == v1::OUTPUT_MODE_FULL || options.mode == v1::OUTPUT_MODE_CAUSAL)
    return absl::OkStatus();
  if (!options.switches.empty()) return BadUsage("--switch needs --mode full or causal");
  if (const char* flag = SearchingAlignment(options))
    return BadUsage("{} needs --mode full or causal", flag);
  return absl::OkStatus();
}

// Flags that suit none of the tracks are a usage error. Otherwise each such track fails by itself.
absl::StatusOr<TrackList> PlanJob(const ApplyOptions& options) {
  RETURN_IF_ERROR(CheckUsage(options));
  ASSIGN_OR_RETURN(TrackList list,
                   options.has_many_files()
                       ? ListTracks(options)
                       : TrackList{.albums = {{{options.inputs.front(), options.output}}}});
  absl::Status first_error;
  for (const Album& album : list.albums) {
    for (const Track& track : album) {
      const absl::Status status = CheckTrackUsage(options, track);
      if (status.ok() || list.skipped_count > 0) return list;
      first_error.Update(status);
    }
  }
  RETURN_IF_ERROR(first_error);
  return list;
}

absl::Status RunOneFile(Job& job, const Album& album) {
  ProgressBar bar;
  const auto show_progress = [&](const Track& /*track*/, int64_t frames, const OutputPlan& plan) {
    if (!bar.is_due()) return;
    const auto done = static_cast<double>(frames);
    const double hz = plan.received.sample_rate_hz;
    const double per_second = done / bar.elapsed_seconds();
    bar.Show(plan.frame_count ? std::optional(done / static_cast<double>(*plan.frame_count))
                              : std::nullopt,
             hz > 0
                 ? fmt::format("{}  {:.1f}x real time", FormatDuration(done / hz), per_second / hz)
                 : fmt::format("{} frames  {:.0f} a second", frames, per_second));
  };
  absl::Status outcome;
  const auto note_end = [&](const Track& /*track*/, const absl::Status& status) {
    outcome = status;
  };
  const absl::Status fault = RunAlbum(job, album, {show_progress, note_end});
  outcome.Update(fault);
  if (outcome.ok() || IsBadUsage(outcome) || !MayBeOnePattern(job.options)) return outcome;
  return WithAdvice(outcome,
                    "All files but the last two were taken for the filter; to filter several "
                    "files, give --out-dir.");
}

absl::Status RunJob(const Client& client, const ApplyOptions& options, const TrackList& list) {
  Job job = {client, options, {client, options}};
  return options.has_many_files() ? RunManyFiles(job, list) : RunOneFile(job, list.albums.front());
}

}  // namespace

absl::Status Apply(const Client& client, const ApplyOptions& options) {
  ASSIGN_OR_RETURN(const TrackList list, PlanJob(options));
  absl::Status status = RunJob(client, options, list);
  if (!options.has_filter_files() || !IsServerTooOld(status)) return status;
  return WithAdvice(status, "Until then, use filter add and apply.");
}

absl::Status ConvolvePrivately(ApplyOptions options) {
  options.has_private_server = true;
  ASSIGN_OR_RETURN(const TrackList list, PlanJob(options));
  ASSIGN_OR_RETURN(const PrivateServer server, PrivateServer::Start());
  absl::Status status = RunJob(server.client, options, list);
  if (!absl::IsUnavailable(status)) return status;
  return absl::UnknownError(
      fmt::format("the private faltung-server has stopped ({})", std::string(status.message())));
}

}  // namespace faltung::cli
