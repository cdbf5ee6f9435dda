// The flags that faltung apply and faltung convolve share.

#ifndef FALTUNG_CLIENT_CLI_APPLY_OPTIONS_H_
#define FALTUNG_CLIENT_CLI_APPLY_OPTIONS_H_

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "client/audio/quantizer.h"
#include "client/audio/sample_format.h"
#include "faltung/v1/faltung.pb.h"

namespace faltung::cli {

struct ApplyOptions {
  std::string filter;
  std::string input;
  std::string output;

  v1::OutputMode mode = v1::OUTPUT_MODE_FULL;
  v1::Alignment alignment = v1::ALIGNMENT_LEAD;
  double wet_gain = 1;
  double dry_gain = 0;
  int64_t skip_frames = 0;
  int64_t chunk_frames = 0;  // 0 leaves the choice to us.

  std::optional<audio::SampleFormat> output_format;
  bool keeps_input_format = false;  // In place of output_format.
  std::optional<double> peak_dbfs;
  audio::Dither dither = audio::Dither::kNone;

  // These three describe headerless input.
  std::optional<audio::SampleFormat> raw_format;
  int raw_channels = 1;
  double raw_rate_hz = 0;

  std::map<int64_t, std::string> switches;  // From input frame to filter.
  std::optional<int64_t> fade_frames;
  std::optional<int64_t> history_frames;  // By default as much as the switches need.

  v1::Framing framing;  // In use if it has a window size.
};

}  // namespace faltung::cli

#endif  // FALTUNG_CLIENT_CLI_APPLY_OPTIONS_H_
