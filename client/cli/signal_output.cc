#include "client/cli/signal_output.h"

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

std::string FormatDuration(double seconds) {
  const int64_t whole = std::llround(seconds);
  if (whole < 3600) return fmt::format("{}:{:02}", whole / 60, whole % 60);
  return fmt::format("{}:{:02}:{:02}", whole / 3600, whole / 60 % 60, whole % 60);
}

// The flags that would keep a signal with this peak from clipping.
std::string AvoidClipping(const ApplyOptions& options, double peak) {
  // The margin covers the rounding to four digits, dither, and the largest integer being below 1.
  const double scale = 0.998 / peak;
  std::string advice = fmt::format("--wet {:.4g}", options.wet_gain * scale);
  if (options.dry_gain != 0) advice += fmt::format(" --dry {:.4g}", options.dry_gain * scale);
  return advice + " would avoid that" +
         (IsRegularFile(options.output) ? ", and so would --peak -1" : "");
}

// The length of the output for this much input, unless a switch changes the tail.
int64_t OutputFrames(int64_t input_frames, const ApplyOptions& options,
                     const v1::StreamInfo& info) {
  if (input_frames == 0) return 0;
  const int64_t span = input_frames * options.up_factor + info.timeline().extra_frame_count();
  const int64_t frames = (span + options.down_factor - 1) / options.down_factor;
  return std::max<int64_t>(0, frames - options.skip_frames);
}

}  // namespace

audio::SampleFormat ReceivedFormat(audio::SampleFormat written) {
  using enum audio::SampleFormat;
  return written == kF64 || written == kS32 ? kF64 : kF32;
}

SignalOutput::SignalOutput(const ApplyOptions& options, audio::Destination destination,
                           const audio::AudioReader& reader)
    : options_(options),
      destination_(std::move(destination)),
      reader_(reader),
      received_{ReceivedFormat(destination_.format), 1,
                reader.audio().sample_rate_hz * options.up_factor / options.down_factor},
      quantizer_(received_.format, destination_.format, options.dither) {}

absl::Status SignalOutput::Open(const v1::StreamInfo& info) {
  received_.channel_count = info.output_channel_count();
  std::optional<int64_t> frames = reader_.frame_count();
  if (frames) frames = OutputFrames(*frames, options_, info);
  const bool has_open_tail = !options_.switches.empty() && options_.mode == v1::OUTPUT_MODE_FULL;
  const bool is_exact = reader_.is_frame_count_exact() && !has_open_tail;
  ASSIGN_OR_RETURN(writer_, audio::AudioWriter::Create(
                                destination_, received_.channel_count, received_.sample_rate_hz,
                                has_open_tail ? std::nullopt : frames, OutputMetadata(),
                                is_exact ? audio::Length::kExact : audio::Length::kEstimate));
  for (const Notice& notice : writer_->TakeNotices()) Notify(notice);
  if (options_.peak_dbfs) {
    // Beside the output there is room for a file of this size, which /tmp may lack.
    ASSIGN_OR_RETURN(spool_descriptor_, CreateScratchFile(FolderOf(destination_.path)));
    spool_.emplace(spool_descriptor_, "the temporary file for --peak");
  }
  expected_frames_ = frames;
  start_ = std::chrono::steady_clock::now();
  return absl::OkStatus();
}

audio::Metadata SignalOutput::OutputMetadata() const {
  return reader_.metadata().Retimed(
      {options_.up_factor, options_.down_factor, options_.skip_frames});
}

absl::Status SignalOutput::Take(std::span<const std::byte> bytes) {
  const int64_t unwanted = unwanted_frames_ * received_.frame_bytes();
  if (unwanted == 0) return Keep(bytes);
  held_back_.insert(held_back_.end(), bytes.begin(), bytes.end());
  const int64_t wanted = std::max<int64_t>(0, std::ssize(held_back_) - unwanted);
  RETURN_IF_ERROR(Keep(std::span(held_back_).first(wanted)));
  held_back_.erase(held_back_.begin(), held_back_.begin() + wanted);
  return absl::OkStatus();
}

absl::Status SignalOutput::Keep(std::span<const std::byte> bytes) {
  frames_kept_ += std::ssize(bytes) / received_.frame_bytes();
  ShowProgress();
  if (!spool_) return writer_->Write(quantizer_.Convert(bytes));
  spooled_peak_ = std::max(spooled_peak_, audio::PeakOf(received_.format, bytes));
  return WriteAll(spool_descriptor_, spool_->name(), bytes);
}

void SignalOutput::ShowProgress() {
  constexpr std::chrono::milliseconds kInterval(100);
  constexpr int kBarWidth = 24;
  const auto now = std::chrono::steady_clock::now();
  if (!progress_.is_visible() || frames_kept_ == 0 || now < next_progress_) return;
  next_progress_ = now + kInterval;

  const double rate_hz = received_.sample_rate_hz;
  const auto done = static_cast<double>(frames_kept_);
  const double per_second = done / std::chrono::duration<double>(now - start_).count();
  std::string text = rate_hz > 0
                         ? fmt::format("{}  {:.1f}x real time", FormatDuration(done / rate_hz),
                                       per_second / rate_hz)
                         : fmt::format("{} frames  {:.0f} a second", frames_kept_, per_second);
  if (expected_frames_) {
    const double total = std::max(done, static_cast<double>(*expected_frames_));
    text = fmt::format("[{:<{}}] {:3.0f}%  {}  {} left",
                       std::string(static_cast<size_t>(kBarWidth * done / total), '#'), kBarWidth,
                       100 * done / total, text, FormatDuration((total - done) / per_second));
  }
  progress_.Show(text);
}

absl::Status SignalOutput::NoteResume(const absl::Status& loss) {
  progress_.Clear();
  Notify(Info("lost the server ({}), and resumed after {}", std::string(loss.message()),
              Count(frames_kept_, "frame")));
  return absl::OkStatus();
}

absl::Status SignalOutput::WriteSpoolAtLevel() {
  constexpr int64_t kChunkBytes = 256 << 10;
  const double level = std::min(std::pow(10, *options_.peak_dbfs / 20),
                                audio::HighestLevel(destination_.format, options_.dither));
  if (const double gain = level / spooled_peak_; std::isfinite(gain)) {
    quantizer_.set_gain(gain);
    Notify(Info("scaled the output by {}", Decibels(gain)));
  } else {
    Notify(Warning("the output is silent, so --peak has nothing to scale"));
  }
  spool_->SeekTo(0);
  // A regular file gives all that is asked of it, up to its end.
  std::vector<std::byte> chunk((1 + kChunkBytes / received_.frame_bytes()) *
                               received_.frame_bytes());
  while (true) {
    ASSIGN_OR_RETURN(const size_t size, spool_->ReadSome(chunk));
    if (size == 0) return absl::OkStatus();
    if (size % received_.frame_bytes() != 0) return SystemError("read", spool_->name(), EIO);
    RETURN_IF_ERROR(writer_->Write(quantizer_.Convert(std::span(chunk).first(size))));
  }
}

absl::Status SignalOutput::Finish() {
  progress_.Clear();
  if (spool_) RETURN_IF_ERROR(WriteSpoolAtLevel());
  writer_->UpdateMetadata(OutputMetadata());
  RETURN_IF_ERROR(writer_->Finish());
  for (const Notice& notice : writer_->TakeNotices()) Notify(notice);
  Report();
  return absl::OkStatus();
}

void SignalOutput::Report() const {
  const double peak = quantizer_.peak();
  const bool has_new_rate = options_.changes_rate() && received_.sample_rate_hz > 0;
  Notify(Info("wrote {} of {}{}; {}", Count(frames_kept_, "frame"),
              Count(received_.channel_count, "channel"),
              has_new_rate ? fmt::format(" at {} Hz", received_.sample_rate_hz) : "",
              peak > 0 ? "peak level " + Decibels(peak) + "FS" : "all silent"));
  const double excess_db = std::max(0.0, 20 * std::log10(peak));
  if (quantizer_.clipped_samples() > 0) {
    Notify(Warning("{} clipped, by up to {:.1f} dB; {}",
                   Count(quantizer_.clipped_samples(), "sample"), excess_db,
                   AvoidClipping(options_, peak)));
  } else if (peak > 1 && !options_.peak_dbfs) {
    // Floating point has lost nothing, and can still be scaled down.
    Notify({destination_.is_lossy() ? Notice::Level::kWarning : Notice::Level::kInfo,
            fmt::format("the output is {:.1f} dB above full scale, so it will clip when played; {}",
                        excess_db, AvoidClipping(options_, peak))});
  } else if (peak > 0 && options_.dither == audio::Dither::kNone &&
             peak <= (1 - audio::HighestLevel(destination_.format, options_.dither)) / 2) {
    Notify(
        Warning("the output is too quiet for {}, and was rounded to silence; "
                "--dither or --peak would keep it",
                audio::NameOf(destination_.format)));
  }
}

}  // namespace faltung::cli
