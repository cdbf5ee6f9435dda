#include "client/filters/files/filter_file.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <cmath>
#include <new>

#include "client/audio/formats/file_format.h"
#include "client/audio/reading/audio_reader.h"
#include "client/common/terminal.h"
#include "client/filters/arrays/json.h"
#include "client/filters/arrays/npy.h"
#include "client/filters/arrays/npz.h"
#include "client/filters/binaural/sofa.h"
#include "client/filters/equalizer/equalizer.h"
#include "client/filters/equalizer/settings.h"
#include "client/filters/files/raw_format.h"
#include "client/filters/mat/mat.h"
#include "client/filters/text/coe.h"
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
  for (const std::string& warning : reader.warnings()) {
    // The caller puts the name before every notice.
    filter.notices.push_back(
        "warning: " + (warning.starts_with(name) ? "it" + warning.substr(name.size()) : warning));
  }
  if (!reader.is_truncated()) return filter;
  return BadInput("{} ends within a frame or before its stated length, after {}; it is cut short{}",
                  name, Count(filter.tap_count(), "tap"),
                  audio.sample_rate_hz == 0 ? ", or --format or --channels is wrong" : "");
}

absl::Status CheckTaps(const FilterData& filter, const std::string& name, const TapLimits& limits) {
  if (filter.taps.empty()) return BadInput("{} has no taps", name);
  RETURN_IF_ERROR(limits.Check(filter.tap_count(), std::ssize(filter.taps)));
  const auto bad = std::find_if_not(filter.taps.begin(), filter.taps.end(),
                                    [](double tap) { return std::isfinite(tap); });
  if (bad == filter.taps.end()) return absl::OkStatus();
  const int64_t index = bad - filter.taps.begin();
  return BadInput("{}: the tap at frame {}, channel {} is {}", name, index / filter.channel_count,
                  index % filter.channel_count, *bad);
}

absl::StatusOr<FilterData> ReadRaw(InputFile& file, audio::SampleFormat format,
                                   const FilterFileOptions& options) {
  constexpr size_t kJudgedBytes = 24 << 15;  // Whole samples in every format.
  const audio::AudioFormat audio = {format, std::max(1, options.channel_count)};
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(kJudgedBytes));
  const std::optional<audio::SampleFormat> better = FindBetterFormat(start, audio);
  const std::string advice =
      better ? fmt::format("these samples do not look like {}; they look right with --format {}",
                           audio::NameOf(format), audio::NameOf(*better))
             : "is --format right?";
  ASSIGN_OR_RETURN(const auto reader, audio::AudioReader::OpenRaw(file, audio));
  absl::StatusOr<FilterData> filter = ReadSamples(*reader, file.name(), options);
  if (!filter.ok() && !better) return filter;
  const absl::Status status =
      filter.ok() ? CheckTaps(*filter, file.name(), options.limits) : filter.status();
  if (!status.ok()) return BadInput("{}; {}", std::string(status.message()), advice);
  if (better) filter->notices.push_back("warning: " + advice);
  return filter;
}

absl::Status HasNoVariables(const InputFile& file) {
  return BadInput("{} has no named arrays to choose from; leave --variable out", file.name());
}

absl::StatusOr<FilterData> ReadText(InputFile& file, Encoding encoding,
                                    const FilterFileOptions& options) {
  LineReader lines(file, encoding);
  ASSIGN_OR_RETURN(const std::string_view start, lines.Start());
  if (IsJsonWithObjects(start)) return ReadJson(lines, options);
  if (!options.variable.empty()) return HasNoVariables(file);
  if (IsEqualizerText(start)) return ReadEqualizer(lines, options);
  return IsCoe(start) ? ReadCoe(lines, options) : ReadFilterText(lines, options);
}

absl::Status CheckDirections(const InputFile& file, bool is_sofa,
                             const FilterFileOptions& options) {
  if (is_sofa) {
    return options.is_hesuvi
               ? BadInput("{} is an HDF5 or SOFA file; leave --hesuvi out", file.name())
               : absl::OkStatus();
  }
  if (options.speakers && !options.is_hesuvi) {
    return BadInput(
        "{} is not a SOFA set, so --speakers needs --hesuvi, if its channels are in HeSuVi's order",
        file.name());
  }
  if (!options.azimuth && !options.elevation) return absl::OkStatus();
  return BadInput(
      "{} is not a SOFA set, and has no directions to choose from; leave --azimuth and --elevation "
      "out",
      file.name());
}

bool IsPlainText(std::string_view start) {
  const auto is_ascii = [](char c) { return absl::ascii_isprint(c) || absl::ascii_isspace(c); };
  if (start.starts_with("\xef\xbb\xbf")) start.remove_prefix(3);
  return start.size() >= 16 && std::all_of(start.begin(), start.end(), is_ascii) &&
         start.find_first_of(" ,\n") != std::string_view::npos;
}

absl::StatusOr<FilterData> ReadByContent(InputFile& file, const std::string& extension,
                                         const FilterFileOptions& options) {
  using audio::FileKind;
  ASSIGN_OR_RETURN(audio::FileFormat format, audio::IdentifyFormat(file));
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(kSniffBytes));
  if (start.empty()) return BadInput("{} is empty", file.name());
  if (format.kind == FileKind::kUnknown && IsMatVersion4(start)) {
    format = {FileKind::kMat, "a MAT-file"};
  }
  if (format.kind == FileKind::kUnreadable) return audio::CannotRead(file, format);
  if (options.raw_format && format.kind != FileKind::kUnknown) {
    return BadInput("{} is {}, whose header would be read as taps; leave --format out", file.name(),
                    format.name);
  }
  RETURN_IF_ERROR(CheckDirections(file, format.kind == FileKind::kHdf5, options));
  if (format.kind == FileKind::kMat) return ReadMat(file, options);
  if (format.kind == FileKind::kZip) return ReadNpz(file, options);
  if (options.raw_format && IsPlainText(start)) {
    return BadInput("{} is text, not samples; leave --format out", file.name());
  }
  if (format.kind == FileKind::kUnknown && !options.raw_format) {
    if (const std::optional<Encoding> encoding = DetectText(start)) {
      return ReadText(file, *encoding, options);
    }
  }
  if (!options.variable.empty()) return HasNoVariables(file);
  if (format.kind == FileKind::kHdf5) return ReadSofa(file, options);
  if (format.kind == FileKind::kNpy) return ReadNpy(file, options);
  if (format.kind == FileKind::kAudio) {
    ASSIGN_OR_RETURN(const auto reader, audio::AudioReader::Open(file, audio::Precision::kDouble));
    return ReadSamples(*reader, file.name(), options);
  }
  if (options.raw_format || extension == ".dbl") {
    return ReadRaw(file, options.raw_format.value_or(audio::SampleFormat::kF64), options);
  }
  return BadInput(
      "{} is neither text nor in a known format. If it holds samples without a header, give "
      "--format f32, f64, s16, s24 or s32, and --channels and --rate as needed",
      file.name());
}

}  // namespace

absl::StatusOr<FilterData> ReadFilterFile(const std::string& path,
                                          const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const auto file, InputFile::Open(path));
  try {
    ASSIGN_OR_RETURN(FilterData filter, ReadByContent(*file, ExtensionOf(path), options));
    RETURN_IF_ERROR(CheckTaps(filter, file->name(), options.limits));
    return filter;
  } catch (const std::bad_alloc&) {
    return BadInput("{} holds more taps than there is memory for", file->name());
  }
}

absl::StatusOr<FilterData> JoinChannels(std::span<const FilterData> parts,
                                        std::span<const std::string> names) {
  FilterData filter = {.channel_count = 0};
  size_t rated = 0;  // The last part that states a rate.
  for (size_t i = 0; i < parts.size(); ++i) {
    if (parts[i].input_count > 0)
      return BadInput("{} is a matrix already, and cannot be joined with other files", names[i]);
    if (parts[i].channel_count != parts[0].channel_count) {
      return BadInput(
          "the files of one filter must have equally many channels, but {} has {} and {} has {}",
          names[0], parts[0].channel_count, names[i], parts[i].channel_count);
    }
    filter.channel_count += parts[i].channel_count;
    const double hz = parts[i].sample_rate_hz;
    if (hz == 0) continue;
    if (filter.sample_rate_hz > 0 && filter.sample_rate_hz != hz) {
      return BadInput("{} and {} have different rates, {} Hz and {} Hz", names[rated], names[i],
                      filter.sample_rate_hz, hz);
    }
    filter.sample_rate_hz = hz;
    rated = i;
  }
  const auto [shortest, longest] = std::ranges::minmax_element(parts, {}, &FilterData::tap_count);
  filter.taps.resize(longest->tap_count() * filter.channel_count);
  int first_channel = 0;
  for (const FilterData& part : parts) {
    for (int64_t n = 0; n < part.tap_count(); ++n) {
      std::copy_n(&part.taps[n * part.channel_count], part.channel_count,
                  &filter.taps[n * filter.channel_count + first_channel]);
    }
    first_channel += part.channel_count;
  }
  if (shortest->tap_count() != longest->tap_count()) {
    filter.notices.push_back(
        fmt::format("the files have from {} to {} taps; the shorter get zeros at their ends",
                    shortest->tap_count(), longest->tap_count()));
  }
  return filter;
}

}  // namespace faltung::filters
