#include "client/filters/files/filter_file.h"

#include <algorithm>
#include <cmath>
#include <new>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "client/audio/formats/file_format.h"
#include "client/audio/reading/audio_reader.h"
#include "client/audio/samples/sample_format.h"
#include "client/common/terminal.h"
#include "client/filters/arrays/json.h"
#include "client/filters/arrays/numpy.h"
#include "client/filters/binaural/sofa.h"
#include "client/filters/equalizer/equalizer.h"
#include "client/filters/equalizer/settings.h"
#include "client/filters/mat/mat.h"
#include "client/filters/mat/mat_check.h"
#include "client/filters/scanning/strings.h"
#include "client/filters/table/series.h"
#include "client/filters/table/tap_table.h"
#include "client/filters/text/coe.h"
#include "client/filters/text/filter_text.h"

namespace faltung::filters {
namespace {

using audio::SampleFormat;

constexpr size_t kSniffBytes = 4096;

absl::StatusOr<FilterData> ReadSamples(audio::AudioReader& reader, const std::string& name,
                                       const FilterFileOptions& options) {
  const audio::AudioFormat& audio = reader.audio();
  if (options.channel_count != 0 && options.channel_count != audio.channel_count) {
    return BadInput("{} has {}, which does not fit {} {}", name,
                    Count(audio.channel_count, "channel"), options.flags.channels,
                    options.channel_count);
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
  filter.notices = reader.notices();
  if (!reader.is_truncated()) return filter;
  const std::string doubt =
      fmt::format(", or {} or {} is wrong", options.flags.format, options.flags.channels);
  return BadInput("{} ends within a frame or before its stated length, after {}; it is cut short{}",
                  name, Count(filter.tap_count(), "tap"), audio.sample_rate_hz == 0 ? doubt : "");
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

// Gives nothing unless the bytes look like taps in this format. The score of integers is the mean
// square of those that are not 0, which is lowest at the right width. The score of floats is 0.
std::optional<double> Noisiness(std::string_view bytes, SampleFormat format,
                                bool may_have_silent_channel) {
  if (bytes.size() % audio::BytesPerSample(format) != 0) return std::nullopt;
  std::vector<double> values;
  audio::AppendSamples(format, std::as_bytes(std::span(bytes)), values);
  double energy = 0;
  double sounding = 0;
  double sounding_first = 0;  // The same count for the first value of each pair.
  for (size_t i = 0; i < values.size(); ++i) {
    energy += values[i] * values[i];
    sounding += values[i] != 0 ? 1 : 0;
    sounding_first += values[i] != 0 && i % 2 == 0 ? 1 : 0;
  }
  if (!std::isfinite(energy) || sounding == 0) return std::nullopt;
  // Every other value is the low half of a wider sample that has few digits.
  if (!may_have_silent_channel && sounding >= 8 && sounding_first < 0.1 * sounding)
    return std::nullopt;
  if (audio::IsInteger(format)) {
    return energy < 0.09 * sounding ? std::optional(energy / sounding) : std::nullopt;
  }
  const double peak = Series(values).Peak();
  return peak > 1e-7 && peak < 1e5 ? std::optional(0.0) : std::nullopt;
}

// Another format in which these bytes look like taps, if they do not in the given one. Floats that
// are read as integers, or integers at another width, are loud noise; anything else that is read as
// floats is absurdly large or small.
std::optional<SampleFormat> FindBetterFormat(std::string_view bytes,
                                             const audio::AudioFormat& given) {
  using enum SampleFormat;
  const bool is_plausible =
      Noisiness(bytes, given.format, given.channel_count % 2 == 0).has_value();
  // A few samples may be anything, unless they are absurd floats.
  const auto used_bytes = std::count_if(bytes.begin(), bytes.end(), [](char c) { return c != 0; });
  if (used_bytes < 16 && (is_plausible || audio::IsInteger(given.format))) return std::nullopt;
  std::optional<SampleFormat> best;
  double least = INFINITY;
  // Two narrow samples pass for one wide one, but not the other way round, so the narrow go first.
  for (const SampleFormat format : {kF32, kF64, kS16, kS24, kS32}) {
    if (is_plausible && audio::IsInteger(format) != audio::IsInteger(given.format)) continue;
    const std::optional<double> noisiness =
        Noisiness(bytes, format, format == given.format && is_plausible);
    if (!noisiness || *noisiness >= least / 10) continue;
    best = format;
    least = *noisiness;
  }
  return best == given.format ? std::nullopt : best;
}

absl::StatusOr<FilterData> ReadComplexRaw(InputFile& file, const audio::RawType& type,
                                          FilterFileOptions options) {
  if (options.channel_count > 2)
    return BadInput("{} holds complex taps, of which a filter can have one channel", file.name());
  options.channel_count = 0;
  ASSIGN_OR_RETURN(
      const auto reader,
      audio::AudioReader::OpenRaw(file, {type, 2}, "Leave " + options.flags.format + " out"));
  ASSIGN_OR_RETURN(const FilterData pairs, ReadSamples(*reader, file.name(), options));
  if (pairs.taps.empty()) return pairs;
  return ToIqMatrix({pairs.taps.data(), pairs.tap_count(), 2},
                    {&pairs.taps[1], pairs.tap_count(), 2});
}

absl::StatusOr<FilterData> ReadRaw(InputFile& file, const std::string& path,
                                   const FilterFileOptions& options) {
  constexpr size_t kJudgedBytes = 24 << 15;  // Whole samples in every format.
  const std::string& flag = options.flags.format;
  const audio::RawType type =
      options.raw_format.empty() ? audio::IqTypeOf(path).value_or(audio::RawTypesByName().at("f64"))
                                 : audio::RawTypesByName().at(options.raw_format);
  if (type.is_iq) return ReadComplexRaw(file, type, options);
  const audio::RawSignal signal = {
      .type = type, .channel_count = std::max(1, options.channel_count), .type_flag = flag};
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(kJudgedBytes));
  // The reader itself tells s32 from s24_32.
  const bool may_be_low_24 =
      type.kind == audio::RawType::Kind::kLow24 ||
      (options.raw_format == "s32" && audio::FitIn24Bits(std::as_bytes(std::span(start))));
  const std::optional<SampleFormat> better =
      may_be_low_24 ? std::nullopt : FindBetterFormat(start, signal.decoded());
  const std::string advice =
      better ? fmt::format("these samples do not look like {}; they look right with {} {}",
                           audio::NameOf(type.decoded_format()), flag, audio::NameOf(*better))
             : fmt::format("is {} right?", flag);
  ASSIGN_OR_RETURN(const auto reader,
                   audio::AudioReader::OpenRaw(file, signal, "Leave " + flag + " out"));
  absl::StatusOr<FilterData> filter = ReadSamples(*reader, file.name(), options);
  if (!filter.ok() && !better) return filter;
  const absl::Status status =
      filter.ok() ? CheckTaps(*filter, file.name(), options.limits) : filter.status();
  if (!status.ok()) return BadInput("{}; {}", std::string(status.message()), advice);
  if (better) filter->notices.push_back(Warning("{}: {}", path, advice));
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
  if (is_sofa && !options.is_hesuvi) return absl::OkStatus();
  if (is_sofa) return BadInput("{} is an HDF5 or SOFA file; leave --hesuvi out", file.name());
  if (options.speakers && !options.is_hesuvi) {
    return BadInput(
        "{} is not a SOFA set, so --speakers needs --hesuvi, if its channels are in HeSuVi's order",
        file.name());
  }
  const char* flag = options.azimuth || options.elevation ? "--azimuth and --elevation"
                     : options.distance                   ? "--distance"
                     : options.measurement > 0            ? "--measurement"
                                                          : nullptr;
  if (flag == nullptr) return absl::OkStatus();
  return BadInput("{} is not a SOFA set, and has no directions to choose from; leave {} out",
                  file.name(), flag);
}

bool IsPlainText(std::string_view start) {
  return Matches(start, R"((\xef\xbb\xbf)?[[:print:][:space:]]{16,})") && Contains(start, "[ ,\n]");
}

// For a file that is neither audio nor raw samples.
absl::StatusOr<FilterData> ReadNumbers(InputFile& file, audio::FileKind kind,
                                       std::optional<Encoding> encoding,
                                       const FilterFileOptions& options) {
  if (encoding) return ReadText(file, *encoding, options);
  if (kind == audio::FileKind::kMat) return ReadMat(file, options);
  if (kind == audio::FileKind::kZip) return ReadNpz(file, options);
  return kind == audio::FileKind::kNpy ? ReadNpy(file, options) : ReadSofa(file, options);
}

absl::StatusOr<FilterData> ReadByContent(InputFile& file, const std::string& path,
                                         const FilterFileOptions& options) {
  using enum audio::FileKind;
  const FlagNames& flags = options.flags;
  const bool is_raw = !options.raw_format.empty();
  ASSIGN_OR_RETURN(audio::FileFormat format, audio::IdentifyFormat(file));
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(kSniffBytes));
  if (start.empty()) return BadInput("{} is empty", file.name());
  if (format.kind == kUnknown && IsMatVersion4(start)) format = {kMat, "a MAT-file"};
  if (format.kind == kUnreadable) return audio::CannotRead(file, format);
  if (is_raw && format.kind != kUnknown) {
    return BadInput("{} is {}, whose header would be read as taps; leave {} out", file.name(),
                    format.name, flags.format);
  }
  RETURN_IF_ERROR(CheckDirections(file, format.kind == kHdf5, options));
  if (is_raw && IsPlainText(start)) {
    return BadInput("{} is text, not samples; leave {} out", file.name(), flags.format);
  }
  const std::optional<Encoding> encoding =
      format.kind == kUnknown && !is_raw ? DetectText(start) : std::nullopt;
  const bool may_have_variables = encoding || format.kind == kMat || format.kind == kZip;
  if (!options.variable.empty() && !may_have_variables) return HasNoVariables(file);

  if (format.kind == kAudio) {
    ASSIGN_OR_RETURN(const auto reader,
                     audio::AudioReader::Open(file, {audio::Precision::kDouble, Notify}));
    return ReadSamples(*reader, file.name(), options);
  }
  if (format.kind == kUnknown && !encoding) {
    if (is_raw || ExtensionOf(path) == ".dbl" || audio::IqTypeOf(path))
      return ReadRaw(file, path, options);
    return BadInput(
        "{} is neither text nor in a known format. If it holds samples without a header, give {} "
        "f32, f64, s16, s24, s24_32, s32 or cf32, and {} and {} as needed",
        file.name(), flags.format, flags.channels, flags.rate);
  }
  ASSIGN_OR_RETURN(FilterData filter, ReadNumbers(file, format.kind, encoding, options));
  // Unlike the readers of samples, these do not name the file in their notices.
  for (Notice& notice : filter.notices) notice.text = fmt::format("{}: {}", path, notice.text);
  return filter;
}

}  // namespace

absl::StatusOr<FilterData> ReadFilterFile(const std::string& path,
                                          const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const auto file, InputFile::Open(path));
  try {
    ASSIGN_OR_RETURN(FilterData filter, ReadByContent(*file, path, options));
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
    filter.follows_rate |= parts[i].follows_rate;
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
        Info("the files have from {} to {} taps; the shorter get zeros at their ends",
             shortest->tap_count(), longest->tap_count()));
  }
  return filter;
}

}  // namespace faltung::filters
