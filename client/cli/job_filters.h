// Finds the filters that the command line of a job names, and checks that they fit its input.

#pragma once

#include <absl/status/statusor.h>

#include <string>
#include <vector>

#include "client/audio/reading/audio_reader.h"
#include "client/cli/apply_options.h"
#include "client/cli/switch_schedule.h"
#include "faltung/client.h"

namespace faltung::cli {

// What the arguments of --switch name. Files get registered, so they suit only a private server.
enum class SwitchTargets { kRegistered, kFiles };

// Sets the first filter and the history in `config`, whose other fields must be set already.
absl::StatusOr<std::vector<ScheduledSwitch>> ChooseFilters(
    const Client& client, const ApplyOptions& options, SwitchTargets targets,
    const std::string& input_name, const audio::AudioReader& reader, v1::StreamConfig& config);

}  // namespace faltung::cli
