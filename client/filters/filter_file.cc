#include "client/filters/filter_file.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <cmath>

#include "client/audio/audio_reader.h"
#include "client/common/terminal.h"
#include "client/filters/npy.h"
#include "client/filters/text/filter_text.h"

namespace faltung::filters {
namespace {

constexpr size_t kSniffBytes = 4096;

absl::StatusOr<FilterData> ReadSamples(audio::AudioReader& reader, const std::string& name,
                                       const FilterFileOptions& options) {
  const audio::AudioFormat& audio = reader.audio();
  if (options.channel_count != 0 && options.channel_count != audio.channel_count) {
    return BadInput("{} has {}, which does not fit --channels {}", name,
                    Count(audio.channel_count, "channel"), options.channel_count);
  }
  FilterData filter = {.channel_count = audio.channel_count,
                       .sample_rate_hz = audio.sample_rate_hz};
  const int64_t expected = std::min(reader.frame_count().value_or(0), options.limits.max_taps + 1);
  RETURN_IF_ERROR(options.limits.Check(expected, expected * audio.channel_count));
  filter.taps.reserve(expected * audio.channel_count);
  while (true) {
    ASSIGN_OR_RETURN(const std::span<const std::byte> frames, reader.Read(1024));
    if (frames.empty()) break;
    audio::AppendSamples(audio.format, frames, filter.taps);
    RETURN_IF_ERROR(options.limits.Check(filter.tap_count(), std::ssize(filter.taps)));
  }
  if (!reader.is_truncated()) return filter;
  return BadInput("{} ends within a frame or before its stated length, after {}; it is cut short{}",
                  name, Count(filter.tap_count(), "tap"),
                  audio.sample_rate_hz == 0 ? ", or --format or --channels is wrong" : "");
}

absl::StatusOr<FilterData> ReadRaw(InputFile& file, audio::SampleFormat format,
                                   const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const auto reader,
                   audio::AudioReader::OpenRaw(file, {format, std::max(1, options.channel_count)}));
  return ReadSamples(*reader, file.name(), options);
}

absl::Status NeedsFormat(const InputFile& file) {
  return BadInput(
      "{} is neither text nor in a known format. If it holds samples without a header, give "
      "--format f32, f64, s16, s24 or s32, and --channels and --rate as needed",
      file.name());
}

absl::StatusOr<FilterData> ReadByContent(InputFile& file, const std::string& extension,
                                         const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const audio::FileFormat format, audio::IdentifyFormat(file));
  const bool is_audio = format.kind == audio::FileKind::kAudio;
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(kSniffBytes));
  if (start.empty()) return BadInput("{} is empty", file.name());
  if (options.raw_format) {
    const auto is_ascii = [](char c) { return absl::ascii_isprint(c) || absl::ascii_isspace(c); };
    if (start.size() >= 16 && std::all_of(start.begin(), start.end(), is_ascii) &&
        start.find_first_of(" ,\n") != std::string_view::npos) {
      return BadInput("{} is text, not samples; leave --format out", file.name());
    }
    if (!is_audio && !start.starts_with(kNpyMagic))
      return ReadRaw(file, *options.raw_format, options);
    return BadInput("{} has a header, which would be read as taps; leave --format out",
                    file.name());
  }
  if (start.starts_with(kNpyMagic)) return ReadNpy(file, options);
  if (start.starts_with("MATLAB ") && start.find("MAT-file") < 16) {
    return BadInput("{} is a MAT-file; save the taps with writematrix or save -ascii -double",
                    file.name());
  }
  if (start.starts_with("PK\3\4") || start.starts_with("\xd0\xcf\x11\xe0")) {
    return BadInput("{} is a workbook or an archive; save the taps as CSV, or with numpy.save",
                    file.name());
  }
  if (const std::optional<Encoding> encoding = DetectText(start); encoding && !is_audio) {
    return ReadFilterText(file, *encoding, options);
  }
  // libsndfile knows more formats, but some by so little that bare samples could pass for them.
  if (!is_audio && extension == ".dbl") return ReadRaw(file, audio::SampleFormat::kF64, options);
  if (!is_audio &&
      (extension == ".raw" || extension == ".pcm" || extension == ".bin" || !file.bytes_left())) {
    return NeedsFormat(file);
  }
  const auto reader = audio::AudioReader::Open(file, audio::Precision::kDouble);
  if (!reader.ok()) return is_audio ? reader.status() : NeedsFormat(file);
  return ReadSamples(**reader, file.name(), options);
}

}  // namespace

absl::StatusOr<FilterData> ReadFilterFile(const std::string& path,
                                          const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const auto file, InputFile::Open(path));
  ASSIGN_OR_RETURN(FilterData filter, ReadByContent(*file, ExtensionOf(path), options));
  if (filter.taps.empty()) return BadInput("{} has no taps", file->name());
  RETURN_IF_ERROR(options.limits.Check(filter.tap_count(), std::ssize(filter.taps)));
  const auto bad = std::find_if_not(filter.taps.begin(), filter.taps.end(),
                                    [](double tap) { return std::isfinite(tap); });
  if (bad == filter.taps.end()) return filter;
  const int64_t index = bad - filter.taps.begin();
  return BadInput("{}: the tap at frame {}, channel {} is {}{}", file->name(),
                  index / filter.channel_count, index % filter.channel_count, *bad,
                  options.raw_format ? "; is --format right?" : "");
}

absl::StatusOr<FilterData> JoinChannels(const FilterData& left, const FilterData& right) {
  if (left.channel_count != 1 || right.channel_count != 1) {
    return BadInput("two files must have one channel each, but these have {} and {}",
                    left.channel_count, right.channel_count);
  }
  if (left.sample_rate_hz > 0 && right.sample_rate_hz > 0 &&
      left.sample_rate_hz != right.sample_rate_hz) {
    return BadInput("the two files have different rates, {} Hz and {} Hz", left.sample_rate_hz,
                    right.sample_rate_hz);
  }
  FilterData filter = {
      .taps = std::vector<double>(2 * std::max(left.taps.size(), right.taps.size())),
      .channel_count = 2,
      .sample_rate_hz = std::max(left.sample_rate_hz, right.sample_rate_hz)};
  for (size_t i = 0; i < left.taps.size(); ++i) filter.taps[2 * i] = left.taps[i];
  for (size_t i = 0; i < right.taps.size(); ++i) filter.taps[2 * i + 1] = right.taps[i];
  if (left.taps.size() != right.taps.size()) {
    filter.notices.push_back(
        fmt::format("the files have {} and {} taps; the shorter gets zeros at its end",
                    left.taps.size(), right.taps.size()));
  }
  return filter;
}

}  // namespace faltung::filters
