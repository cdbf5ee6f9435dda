#include "client/filters/setups/set_up.h"

#include <cmath>
#include <filesystem>

#include "client/audio/reading/audio_reader.h"
#include "client/common/terminal.h"
#include "client/filters/samples/sample_file.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {

absl::StatusOr<SetUpText> ReadSetUpText(LineReader& lines, size_t max_mib) {
  SetUpText file = {lines.name()};
  while (file.text.size() <= max_mib << 20) {
    ASSIGN_OR_RETURN(const std::string more, lines.NextText());
    if (more.empty()) return file;
    file.text += more;
  }
  return BadInput("{} is larger than the {} MiB that such a file may be", file.path, max_mib);
}

std::vector<Line> LinesOf(const SetUpText& file) {
  std::vector<Line> lines;
  for (int64_t number = 1; const std::string_view whole : Split(file.text, "\n")) {
    const Line line = {Trim(whole), number++};
    if (!line.text.empty() && line.text[0] != '#') lines.push_back(line);
  }
  return lines;
}

absl::Status CheckChannelCount(int64_t count) {
  if (count >= 1 && count <= Algebra::kMaxChannels) return absl::OkStatus();
  return BadInput("a set-up may have from 1 to {} channels, not {}", Algebra::kMaxChannels, count);
}

SetUp::SetUp(std::string path, const FilterFileOptions& options, double own_rate_hz)
    : options_(options),
      algebra_(options.design_rate_hz > 0 ? options.design_rate_hz : own_rate_hz, options.limits,
               options.resample),
      main_path_(std::move(path)) {}

void SetUp::Note(Notice notice) {
  notice.text = fmt::format("{}: line {}: {}", path_, line_, notice.text);
  if (notice_texts_.insert(notice.text).second) notices_.push_back(std::move(notice));
}

absl::StatusOr<std::string> SetUp::Find(std::string_view name) {
  Matches(name, "\"(.*)\"", {&name});
  if (name.empty()) return BadInput("the name of the file is missing");
  if (options_.files == nullptr)
    return BadInput("no other file can be named here; put the set-up and its files into a zip");
  const std::optional<FoundFile> found =
      finder_.Find(std::filesystem::path(path_).parent_path(), std::string(name));
  // The name may depend on the signal's rate.
  if (!found)
    return Misfit("there is no file {:.200}, nor one of that name beside the set-up", name);
  if (found->is_elsewhere) Note(Info("took {} for {}, which is not there", found->path, name));
  return found->path;
}

absl::StatusOr<SetUpText> SetUp::ReadText(const std::string& path, size_t max_mib) {
  ASSIGN_OR_RETURN(const auto file, options_.files->Open(path));
  const std::optional<Encoding> encoding = DetectText(*file);
  if (!encoding && file->bytes_left() != 0) return BadInput("{} is not text", path);
  LineReader lines(*file, encoding.value_or(Encoding()));
  ASSIGN_OR_RETURN(SetUpText text, ReadSetUpText(lines, max_mib));
  RETURN_IF_ERROR(algebra_.Spend(std::ssize(text.text) / 2));
  return text;
}

absl::StatusOr<const FilterData*> SetUp::ReadTaps(const std::string& path,
                                                  const std::optional<audio::RawSignal>& raw) {
  std::string key = path;
  if (raw) {
    key += fmt::format("\n{} {} {} {}", static_cast<int>(raw->type.kind), raw->type.sample_bytes,
                       raw->stretches[0].gap_bytes, raw->stretches[0].data_bytes.value_or(0));
  }
  if (taps_.contains(key)) return &taps_[key];
  ASSIGN_OR_RETURN(const auto file, options_.files->Open(path));
  // A stated gap may be there to skip a header.
  const auto advice = raw && raw->stretches[0].gap_bytes == 0
                          ? std::optional<std::string>("The set-up takes it for raw samples")
                          : std::nullopt;
  const auto reader = raw ? audio::AudioReader::OpenRaw(*file, *raw, advice)
                          : audio::AudioReader::Open(*file, {audio::Precision::kDouble, Notify});
  if (!reader.ok()) return BadInput("{}", std::string(reader.status().message()));
  ASSIGN_OR_RETURN(FilterData data,
                   ReadSamples(**reader, path,
                               {.limits = options_.limits, .flags = {"the format", "the length"}}));
  RETURN_IF_ERROR(CheckTaps(data, path, options_.limits));
  RETURN_IF_ERROR(algebra_.Spend(std::ssize(data.taps)));
  for (const Notice& notice : data.notices) Note(notice);
  return &(taps_[key] = std::move(data));
}

absl::StatusOr<Response> SetUp::FirOf(const FilterData& file, int channel, double from_hz) {
  if (channel < 0 || channel >= file.channel_count)
    return BadInput("the file has only {}", Count(file.channel_count, "channel"));
  const auto key = std::tuple(&file, channel, from_hz);
  if (!firs_.contains(key)) {
    ASSIGN_OR_RETURN(firs_[key], Convert(Fir(file.TapsOf(channel)), from_hz));
  }
  return firs_[key];
}

absl::StatusOr<Response> SetUp::Convert(const Response& stage, double from_hz) {
  ASSIGN_OR_RETURN(Response converted, algebra_.Convert(stage, from_hz));
  if (converted.firs == stage.firs) return converted;
  const Notice notice = ResamplingNotice("filters of " + main_path_, from_hz, rate_hz());
  if (notice_texts_.insert(notice.text).second) notices_.push_back(notice);
  return converted;
}

absl::StatusOr<Response> SetUp::BandStage(const Band& band) {
  using enum Band::Shape;
  if (band.is_flat()) return Response{};
  if (band.centre_hz() < rate_hz() / 2) {
    ASSIGN_OR_RETURN(Section section, SectionFor(band, rate_hz()));
    return Response{.sections = {MakeStage(std::move(section), Place())}};
  }
  // Such a band cannot be made. The signal would get only what it does far below its frequency.
  const std::string fault = fmt::format("{:.6g} Hz is not below half the sample rate of {} Hz",
                                        band.centre_hz(), rate_hz());
  if (band.shape == kHighPass || band.shape == kBandPass)
    return Misfit("{}, so this filter would pass nothing", fault);
  const bool is_gain = band.shape == kLowShelf;
  Note(Warning("{}, so this {}", fault,
               is_gain ? "shelf's gain applies to all frequencies" : "filter is left out"));
  return Response{.gain = is_gain ? FromDecibels(band.gain_db) : 1};
}

absl::StatusOr<Response> SetUp::Recursion(std::vector<double> b, std::vector<double> a) const {
  if (a.size() == 1 && a[0] != 0) {
    for (double& tap : b) tap /= a[0];
    return Fir(std::move(b));
  }
  ASSIGN_OR_RETURN(Section section, Section::From(std::move(b), std::move(a)));
  return Response{.sections = {MakeStage(std::move(section), Place())}};
}

absl::StatusOr<FilterData> SetUp::Finish(const std::vector<Channel>& outputs, int input_count) {
  absl::StatusOr<FilterData> filter = algebra_.Finish(outputs, input_count);
  // An error about one stage has that stage's place already.
  if (!filter.ok() && !absl::IsFailedPrecondition(filter.status()))
    return Prefixed(main_path_ + ": ", filter.status());
  RETURN_IF_ERROR(filter.status());
  filter->notices = notices_;
  filter->is_set_up = filter->follows_rate = true;
  if (PeakTap(*filter) == 0)
    filter->notices.push_back(Warning("{}: all its outputs are silent", main_path_));
  return filter;
}

}  // namespace faltung::filters
