// faltung apply: streams a file or a pipe through a filter, in constant memory.

#ifndef FALTUNG_CLIENT_CLI_APPLY_H_
#define FALTUNG_CLIENT_CLI_APPLY_H_

#include <absl/status/status.h>

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "client/audio/sample_format.h"
#include "faltung/client.h"

namespace faltung::cli {

struct ApplyOptions {
  std::string filter;
  std::string input;
  std::string output;

  v1::OutputMode mode = v1::OUTPUT_MODE_FULL;
  double wet_gain = 1;
  double dry_gain = 0;
  int64_t skip_frames = 0;
  int64_t chunk_frames = 0;  // 0 leaves the choice to us.
  std::optional<audio::SampleFormat> output_format;

  // These three describe headerless input.
  std::optional<audio::SampleFormat> raw_format;
  int raw_channels = 1;
  double raw_rate_hz = 0;

  std::map<int64_t, std::string> switches;  // From input frame to filter.
  std::optional<int64_t> fade_frames;
  int64_t history_frames = 0;

  v1::Framing framing;  // In use if it has a window size.
};

absl::Status Apply(const Client& client, const ApplyOptions& options);

}  // namespace faltung::cli

#endif  // FALTUNG_CLIENT_CLI_APPLY_H_
