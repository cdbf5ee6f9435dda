#include "client/cli/album_output.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"

namespace faltung::cli {

absl::Status AlbumOutput::Begin(const Track& track, int64_t start_frame, OutputPlan plan) {
  const std::lock_guard lock(mutex_);
  running_.push_back({&track, start_frame, {options_, std::move(plan)}});
  // A pipe gets its header at once, and a fault shows before the work. But an album may have more
  // tracks than there can be open files, so those are opened when their frames come.
  return album_.size() == 1 ? running_.back().output.Open() : absl::OkStatus();
}

void AlbumOutput::EndInput(const absl::Status& status, audio::Metadata metadata) {
  const std::lock_guard lock(mutex_);
  running_.back().status.Update(status);
  running_.back().output.UpdateMetadata(std::move(metadata));
}

int64_t AlbumOutput::frames_taken() const {
  const std::lock_guard lock(mutex_);
  return position_;
}

void AlbumOutput::DropLast(int64_t frames) {
  const std::lock_guard lock(mutex_);
  unwanted_frames_ = frames;
}

absl::Status AlbumOutput::Take(std::span<const std::byte> bytes) {
  const std::lock_guard lock(mutex_);
  const int64_t unwanted = unwanted_frames_ * running_.front().output.plan().received.frame_bytes();
  if (unwanted == 0) return Deal(bytes);
  held_back_.insert(held_back_.end(), bytes.begin(), bytes.end());
  const int64_t wanted = std::max<int64_t>(0, std::ssize(held_back_) - unwanted);
  RETURN_IF_ERROR(Deal(std::span(held_back_).first(wanted)));
  held_back_.erase(held_back_.begin(), held_back_.begin() + wanted);
  return absl::OkStatus();
}

absl::Status AlbumOutput::Deal(std::span<const std::byte> bytes) {
  while (!bytes.empty()) {
    while (FramesToNextTrack() == 0) CloseTrack();
    Entry& entry = running_.front();
    const int64_t frame_bytes = entry.output.plan().received.frame_bytes();
    const int64_t frames =
        std::min(std::ssize(bytes) / frame_bytes, FramesToNextTrack().value_or(INT64_MAX));
    if (frames == 0) return absl::InternalError("the server has sent part of a frame");
    if (entry.status.ok()) entry.status = Keep(entry, bytes.first(frames * frame_bytes));
    if (entry.track == &album_.back()) RETURN_IF_ERROR(entry.status);
    bytes = bytes.subspan(frames * frame_bytes);
    position_ += frames;
    entry.frame_count += frames;
    listener_.on_progress(*entry.track, entry.frame_count, entry.output.plan());
  }
  return absl::OkStatus();
}

absl::Status AlbumOutput::Keep(Entry& entry, std::span<const std::byte> bytes) {
  if (!options_.peak_dbfs) return entry.output.Write(bytes);
  if (!spool_) {
    // Beside the output there is room for a file of this size, which /tmp may lack.
    ASSIGN_OR_RETURN(spool_descriptor_,
                     CreateScratchFile(options_.has_many_files() ? options_.out_dir
                                                                 : FolderOf(options_.output)));
    spool_.emplace(spool_descriptor_, "the temporary file for --peak");
  }
  if (entry.frame_count == 0) entry.spool_offset = spool_->position();
  entry.peak = std::max(entry.peak, audio::PeakOf(entry.output.plan().received.format, bytes));
  return WriteAll(spool_descriptor_, spool_->name(), bytes);
}

std::optional<int64_t> AlbumOutput::FramesToNextTrack() const {
  if (running_.size() < 2) return std::nullopt;
  return std::next(running_.begin())->start_frame - position_;
}

void AlbumOutput::CloseTrack() {
  Entry& entry = running_.front();
  if (entry.status.ok() && options_.peak_dbfs)
    return spooled_.splice(spooled_.end(), running_, running_.begin());
  listener_.on_end(*entry.track, entry.status.ok() ? entry.output.Finish() : entry.status);
  running_.pop_front();
}

const Track* AlbumOutput::EndSignal(const absl::Status& status) {
  const std::lock_guard lock(mutex_);
  while (status.ok() ? !running_.empty() : FramesToNextTrack() == 0) CloseTrack();
  const Track* const incomplete = running_.empty() ? nullptr : running_.front().track;
  running_.clear();
  held_back_.clear();
  position_ = unwanted_frames_ = 0;
  return incomplete;
}

void AlbumOutput::Finish() {
  if (spooled_.empty()) return;
  double gain = HUGE_VAL;
  for (const Entry& entry : spooled_) {
    const double level =
        std::min(std::pow(10, *options_.peak_dbfs / 20),
                 audio::HighestLevel(entry.output.plan().destination.format, options_.dither));
    if (entry.peak > 0) gain = std::min(gain, level / entry.peak);
  }
  const std::string& path = spooled_.front().track->output;
  if (!std::isfinite(gain)) {
    gain = 1;
    NotifyAbout(path, Warning("the output is silent, so --peak has nothing to scale"), options_);
  } else if (options_.is_album || !options_.has_many_files()) {
    NotifyAbout(FolderOf(path), Info("scaled the output by {}", Decibels(gain)), options_);
  }
  for (; !spooled_.empty(); spooled_.pop_front()) {
    spooled_.front().output.set_gain(gain);
    listener_.on_end(*spooled_.front().track, WriteSpooled(spooled_.front()));
  }
}

absl::Status AlbumOutput::WriteSpooled(Entry& entry) {
  constexpr int64_t kChunkBytes = 256 << 10;
  const int64_t frame_bytes = entry.output.plan().received.frame_bytes();
  std::vector<std::byte> chunk;
  for (int64_t done = 0; spool_ && done < entry.frame_count;
       done += std::ssize(chunk) / frame_bytes) {
    if (done == 0) spool_->SeekTo(entry.spool_offset);
    chunk.resize(std::min(1 + kChunkBytes / frame_bytes, entry.frame_count - done) * frame_bytes);
    ASSIGN_OR_RETURN(const size_t size, spool_->ReadAtLeast(chunk.size(), chunk));
    if (size < chunk.size()) return SystemError("read", spool_->name(), EIO);
    RETURN_IF_ERROR(entry.output.Write(chunk));
    listener_.on_progress(*entry.track, entry.frame_count, entry.output.plan());
  }
  return entry.output.Finish();
}

}  // namespace faltung::cli
