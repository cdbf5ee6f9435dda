// The flags that faltung apply and faltung convolve share.

#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "client/audio/raw/raw_signal.h"
#include "client/audio/samples/quantizer.h"
#include "client/audio/samples/sample_format.h"
#include "client/cli/filter_source.h"
#include "faltung/v1/faltung.pb.h"

namespace faltung::cli {

struct ApplyOptions {
  std::string filter;
  // For convolve: the files of the first filter, and how to read any filter file.
  FilterSource source;
  std::string input;
  std::string output;

  v1::OutputMode mode = v1::OUTPUT_MODE_FULL;
  v1::Alignment alignment = v1::ALIGNMENT_LEAD;
  double wet_gain = 1;
  double dry_gain = 0;
  int64_t skip_frames = 0;
  int64_t chunk_frames = 0;  // 0 picks a size that suits the frames.
  double resume_seconds = 30;
  int up_factor = 1;
  int down_factor = 1;

  std::optional<audio::SampleFormat> output_format;
  // Set by --output-format input, which leaves output_format unset.
  bool keeps_input_format = false;
  std::optional<double> peak_dbfs;
  audio::Dither dither = audio::Dither::kNone;

  // --format, --channels and --rate, which describe raw input. 0 channels means unstated.
  std::optional<audio::RawType> raw_type;
  int raw_channels = 0;
  std::optional<double> raw_rate_hz;

  std::map<int64_t, std::string> switches;  // From input frame to filter.
  std::optional<int64_t> fade_frames;
  std::optional<int64_t> history_frames;  // If unset, as much as the switches' filters need.

  v1::Framing framing;  // Ignored unless it has a window size.

  bool has_filter_files() const { return !source.files.empty(); }
  bool changes_rate() const { return up_factor > 1 || down_factor > 1; }
};

}  // namespace faltung::cli
