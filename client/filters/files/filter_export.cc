#include "client/filters/files/filter_export.h"

#include <fmt/format.h>

#include <climits>
#include <cmath>
#include <iterator>

#include "client/audio/writing/audio_writer.h"
#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"
#include "client/filters/binaural/sofa_export.h"

namespace faltung::filters {
namespace {

// Writes a row for each tap, in the fewest digits that give the same double back. Every number has
// a point or an exponent, so that no comma can be taken for a decimal one.
absl::Status ExportText(const FilterData& filter, const std::string& path, char separator) {
  constexpr size_t kBatchBytes = size_t{1} << 16;
  ASSIGN_OR_RETURN(const auto file, OutputFile::Create(path));
  std::string text = fmt::format("# Channels: {}\n", filter.channel_count);
  if (filter.input_count > 0) text += fmt::format("# Inputs: {}\n", filter.input_count);
  if (filter.sample_rate_hz > 0)
    text += fmt::format("# Sample rate: {} Hz\n", filter.sample_rate_hz);
  for (size_t i = 0; i < filter.taps.size(); ++i) {
    const size_t start = text.size();
    fmt::format_to(std::back_inserter(text), "{}", filter.taps[i]);
    if (text.find_first_of(".e", start) == std::string::npos) text += ".0";
    text += (i + 1) % filter.channel_count == 0 ? '\n' : separator;
    if (text.size() < kBatchBytes) continue;
    RETURN_IF_ERROR(file->Write(text));
    text.clear();
  }
  RETURN_IF_ERROR(file->Write(text));
  return file->Commit();
}

absl::Status ExportAudio(const FilterData& filter, const std::string& path) {
  constexpr double kStandInRate = 48000;
  const absl::StatusOr<audio::Destination> destination =
      audio::ChooseDestination(path, audio::SampleFormat::kF64, audio::Header::kWav);
  if (!destination.ok() || destination->is_lossy()) {
    return BadUsage("{} cannot hold the taps exactly; end it in .wav, .txt, .csv or .dbl", path);
  }
  const double rate = filter.sample_rate_hz == 0
                          ? kStandInRate
                          : std::clamp<double>(std::round(filter.sample_rate_hz), 1, INT_MAX);
  if (destination->has_header() && rate != filter.sample_rate_hz) {
    Notify(
        Info("the header needs a whole rate and says {} Hz; add the file with --rate {} "
             "to get the same filter",
             rate, filter.sample_rate_hz));
  }
  if (!destination->has_header()) {
    Notify(Info("the file has no header; add it with --format f64 --channels {} --rate {}",
                filter.channel_count, filter.sample_rate_hz));
  }
  if (filter.input_count > 0) {
    Notify(Info("add the file with --inputs {} to get the same filter", filter.input_count));
  }
  ASSIGN_OR_RETURN(const auto writer, audio::AudioWriter::Create(*destination, filter.channel_count,
                                                                 rate, filter.tap_count()));
  RETURN_IF_ERROR(writer->Write(std::as_bytes(std::span(filter.taps))));
  return writer->Finish();
}

}  // namespace

absl::Status ExportFilter(const FilterData& filter, const std::string& path) {
  const std::string extension = ExtensionOf(path);
  if (filter.direction_count() > 0) {
    if (extension == ".sofa" || path == "-") return ExportSofa(filter, path);
    return BadUsage("{} cannot hold a bank's directions; end it in .sofa", path);
  }
  if (extension == ".csv") return ExportText(filter, path, ',');
  if (extension == ".tsv") return ExportText(filter, path, '\t');
  if (extension == ".txt" || extension == ".dat" || path == "-")
    return ExportText(filter, path, ' ');
  return ExportAudio(filter, path);
}

}  // namespace faltung::filters
