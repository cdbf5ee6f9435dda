#include "client/filters/files/filter_file.h"

#include <algorithm>
#include <new>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "client/audio/formats/file_format.h"
#include "client/audio/reading/audio_reader.h"
#include "client/common/terminal.h"
#include "client/filters/algebra/algebra.h"
#include "client/filters/arrays/json.h"
#include "client/filters/arrays/numpy.h"
#include "client/filters/binaural/sofa.h"
#include "client/filters/files/set_up_file.h"
#include "client/filters/files/set_up_zip.h"
#include "client/filters/mat/mat.h"
#include "client/filters/mat/mat_check.h"
#include "client/filters/samples/sample_file.h"
#include "client/filters/scanning/strings.h"
#include "client/filters/text/coe.h"
#include "client/filters/text/filter_text.h"

namespace faltung::filters {
namespace {

constexpr size_t kSniffBytes = 4096;

absl::Status HasNoVariables(const InputFile& file) {
  return BadInput("{} has no named arrays to choose from; leave --variable out", file.name());
}

absl::StatusOr<FilterData> ReadText(InputFile& file, Encoding encoding,
                                    const FilterFileOptions& options) {
  LineReader lines(file, encoding);
  ASSIGN_OR_RETURN(const std::string_view start, lines.Start());
  const bool is_set_up = IsSetUpText(start);
  if (!is_set_up && IsJsonWithObjects(start)) return ReadJson(lines, options);
  if (!options.variable.empty()) return HasNoVariables(file);
  if (is_set_up) return ReadSetUp(lines, options);
  return IsCoe(start) ? ReadCoe(lines, options) : ReadFilterText(lines, options);
}

absl::StatusOr<FilterData> ReadZip(InputFile& file, const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(Archive archive, Archive::Open(file, Archive::Format::kZip));
  if (std::ranges::any_of(archive.members(), IsNpyMember))
    return ReadNpz(archive, file.name(), options);
  for (const char* path : {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}) {
    if (archive.Find(path) == nullptr) continue;
    return audio::CannotRead(
        file, {audio::FileKind::kZip, "a spreadsheet workbook or another office document",
               "Save it as CSV: soffice --convert-to csv {}"});
  }
  if (!options.variable.empty()) return HasNoVariables(file);
  return ReadSetUpZip(archive, file.name(), options);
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
  const char* flag = options.is_bank                        ? "--bank"
                     : options.azimuth || options.elevation ? "--azimuth and --elevation"
                     : options.distance                     ? "--distance"
                     : options.measurement > 0              ? "--measurement"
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
  if (kind == audio::FileKind::kZip) return ReadZip(file, options);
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
  if (filter.is_set_up) return filter;
  // Unlike the readers of samples and set-ups, these do not name the file in their notices.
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
    filter.lead = std::max(filter.lead, parts[i].lead);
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
  for (int channel = 0; const FilterData& part : parts) {
    for (int c = 0; c < part.channel_count; ++c)
      filter.SetChannel(channel++, part.TapsOf(c), 1, filter.lead - part.lead);
  }
  if (shortest->tap_count() != longest->tap_count()) {
    filter.notices.push_back(
        Info("the files have from {} to {} taps; the shorter get zeros at their ends",
             shortest->tap_count(), longest->tap_count()));
  }
  return filter;
}

absl::StatusOr<FilterData> InSeries(const FilterData& first, const FilterData& second,
                                    const FilterFileOptions& options) {
  double rate_hz = options.design_rate_hz;
  if (rate_hz == 0)
    rate_hz = first.sample_rate_hz > 0 ? first.sample_rate_hz : second.sample_rate_hz;
  // A mono filter fits any channels, so the first other one sets them, unless it gets a mono
  // signal.
  const FilterData& wide = first.channel_count > 1 || first.input_count > 0 ? first : second;
  const bool spreads_mono = options.signal.channel_count == 1 && first.input_count == 0;
  const int input_count = spreads_mono           ? 1
                          : wide.input_count > 0 ? wide.input_count
                                                 : wide.channel_count;
  Algebra algebra(rate_hz, options.limits, options.resample);
  ASSIGN_OR_RETURN(std::vector<Channel> channels, algebra.Apply(first, Inputs(input_count)));
  ASSIGN_OR_RETURN(channels, algebra.Apply(second, channels));
  ASSIGN_OR_RETURN(FilterData chain, algebra.Finish(channels, input_count));
  RETURN_IF_ERROR(CheckTaps(chain, "the chain", options.limits));
  chain.follows_rate = chain.follows_channels = true;
  return chain;
}

}  // namespace faltung::filters
