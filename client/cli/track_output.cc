#include "client/cli/track_output.h"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <string>
#include <utility>

#include "client/cli/backup.h"
#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

// The flags that would keep a signal with this peak from clipping.
std::string AvoidClipping(const ApplyOptions& options, const std::string& path, double peak) {
  // The margin covers the rounding to four digits, dither, and the largest integer being below 1.
  const double scale = 0.998 / peak;
  std::string advice = fmt::format("--wet {:.4g}", options.wet_gain * scale);
  if (options.dry_gain != 0) advice += fmt::format(" --dry {:.4g}", options.dry_gain * scale);
  return advice + " would avoid that" + (IsRegularFile(path) ? ", and so would --peak -1" : "");
}

}  // namespace

void NotifyAbout(const std::string& path, const Notice& notice, const ApplyOptions& options) {
  Notify({notice.level, options.has_many_files() ? path + ": " + notice.text : notice.text});
}

TrackOutput::TrackOutput(const ApplyOptions& options, OutputPlan plan)
    : options_(options),
      plan_(std::move(plan)),
      quantizer_(plan_.received.format, plan_.destination.format, options.dither) {}

absl::Status TrackOutput::Open() {
  if (writer_ != nullptr) return absl::OkStatus();
  if (options_.has_many_files()) {
    const std::string folder = FolderOf(plan_.destination.path);
    std::error_code error;
    std::filesystem::create_directories(folder, error);
    if (error) return SystemError("create", folder, error.value());
  }
  ASSIGN_OR_RETURN(
      writer_, audio::AudioWriter::Create(
                   plan_.destination, plan_.received.channel_count, plan_.received.sample_rate_hz,
                   plan_.length ? plan_.frame_count : std::nullopt, plan_.metadata,
                   plan_.length.value_or(audio::Length::kEstimate)));
  for (const Notice& notice : writer_->TakeNotices()) Notify(notice);
  return absl::OkStatus();
}

absl::Status TrackOutput::Write(std::span<const std::byte> bytes) {
  RETURN_IF_ERROR(Open());
  frames_written_ += std::ssize(bytes) / plan_.received.frame_bytes();
  return writer_->Write(quantizer_.Convert(bytes));
}

absl::Status TrackOutput::Finish() {
  RETURN_IF_ERROR(Open());
  writer_->UpdateMetadata(plan_.metadata);
  RETURN_IF_ERROR(KeepBackupIfInDoubt(plan_.destination.path, options_));
  RETURN_IF_ERROR(writer_->Finish());
  for (const Notice& notice : writer_->TakeNotices()) Notify(notice);
  if (!options_.has_many_files()) {
    const audio::AudioFormat& audio = plan_.received;
    const bool has_new_rate = options_.changes_rate() && audio.sample_rate_hz > 0;
    Notify(Info(
        "wrote {} of {}{}; {}", Count(frames_written_, "frame"),
        Count(audio.channel_count, "channel"),
        has_new_rate ? fmt::format(" at {} Hz", audio.sample_rate_hz) : "",
        quantizer_.peak() > 0 ? "peak level " + Decibels(quantizer_.peak()) + "FS" : "all silent"));
  }
  if (const std::optional<Notice> notice = JudgeLevel())
    NotifyAbout(plan_.destination.path, *notice, options_);
  return absl::OkStatus();
}

std::optional<Notice> TrackOutput::JudgeLevel() const {
  const audio::Destination& destination = plan_.destination;
  const double peak = quantizer_.peak();
  const double excess_db = std::max(0.0, 20 * std::log10(peak));
  if (quantizer_.clipped_samples() > 0) {
    return Warning("{} clipped, by up to {:.1f} dB; {}",
                   Count(quantizer_.clipped_samples(), "sample"), excess_db,
                   AvoidClipping(options_, destination.path, peak));
  }
  if (peak > 1 && !options_.peak_dbfs) {
    // Floating point has lost nothing, and can still be scaled down.
    return Notice{
        destination.is_lossy() ? Notice::Level::kWarning : Notice::Level::kInfo,
        fmt::format("the output is {:.1f} dB above full scale, so it will clip when played; {}",
                    excess_db, AvoidClipping(options_, destination.path, peak))};
  }
  if (peak > 0 && options_.dither == audio::Dither::kNone &&
      peak <= (1 - audio::HighestLevel(destination.format, options_.dither)) / 2) {
    return Warning(
        "the output is too quiet for {}, and was rounded to silence; --dither or --peak would keep "
        "it",
        audio::NameOf(destination.format));
  }
  return std::nullopt;
}

}  // namespace faltung::cli
