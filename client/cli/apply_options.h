// The flags that faltung apply and faltung convolve share.

#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "client/audio/raw/raw_signal.h"
#include "client/audio/samples/quantizer.h"
#include "client/audio/samples/sample_format.h"
#include "client/cli/filter_source.h"
#include "client/common/errors.h"
#include "faltung/v1/faltung.pb.h"

namespace faltung::cli {

inline constexpr int64_t kMaxFrames = int64_t{1} << 60;
inline constexpr int64_t kMaxChunkFrames = int64_t{1} << 24;

// A number of frames, or a time such as 0.5s, whose frames depend on the signal.
struct Time {
  absl::StatusOr<int64_t> FramesAt(double rate_hz) const {
    if (seconds == 0) return frames;
    if (rate_hz == 0)
      return BadUsage("a time such as {}s needs a sample rate; give --rate, or a number of frames",
                      seconds);
    return std::llround(std::min(seconds * rate_hz, static_cast<double>(kMaxFrames)));
  }

  int64_t frames = 0;
  double seconds = 0;
};

struct ApplyOptions {
  std::string filter;
  // For convolve: the files of the first filter, and how to read any filter file.
  FilterSource source;
  std::vector<std::string> with_files;  // The last of those files, which --with has named.
  bool has_private_server = false;      // Then the arguments of --switch are files too.

  // One input and its output, or with --out-dir any number of files and folders.
  std::vector<std::string> inputs;
  std::string output;
  std::string out_dir;
  std::string extension;  // Empty to keep each input's.
  bool is_album = false;
  bool skips_existing = false;

  v1::OutputMode mode = v1::OUTPUT_MODE_FULL;
  v1::Alignment alignment = v1::ALIGNMENT_LEAD;
  double wet_gain = 1;
  double dry_gain = 0;
  Time skip;
  std::optional<Time> chunk;  // If unset, a size that suits the frames.
  double resume_seconds = 30;
  int up_factor = 1;
  int down_factor = 1;
  std::optional<double> tune_hz;

  std::optional<audio::SampleFormat> output_format;
  // Set by --output-format input, which leaves output_format unset.
  bool keeps_input_format = false;
  std::optional<double> peak_dbfs;
  audio::Dither dither = audio::Dither::kNone;

  // --format, --channels and --rate, which describe raw input. 0 channels means unstated.
  std::optional<audio::RawType> raw_type;
  int raw_channels = 0;
  std::optional<double> raw_rate_hz;

  std::vector<std::pair<Time, std::string>> switches;  // A place in the input, and a filter.
  std::optional<Time> fade;
  std::optional<Time> history;  // If unset, as much as the switches' filters need.

  v1::Framing framing;  // Ignored unless it has a window size.

  bool has_filter_files() const { return !source.files.empty(); }
  bool has_many_files() const { return !out_dir.empty(); }
  bool changes_rate() const { return up_factor > 1 || down_factor > 1; }

  // Those of the first filter, and those of the switches.
  std::vector<std::string> all_filter_files() const {
    std::vector<std::string> files = source.all_files();
    for (const auto& [time, target] : switches) {
      if (has_private_server) files.push_back(target);
    }
    return files;
  }
};

}  // namespace faltung::cli
