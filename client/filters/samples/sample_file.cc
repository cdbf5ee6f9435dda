#include "client/filters/samples/sample_file.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "client/audio/samples/sample_format.h"
#include "client/common/terminal.h"
#include "client/filters/table/series.h"
#include "client/filters/table/tap_table.h"

namespace faltung::filters {
namespace {

using audio::SampleFormat;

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

}  // namespace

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

}  // namespace faltung::filters
