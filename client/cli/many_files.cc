#include "client/cli/many_files.h"

#include <absl/strings/match.h>
#include <malloc.h>

#include <algorithm>
#include <filesystem>
#include <functional>
#include <future>
#include <map>
#include <mutex>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "client/cli/progress_bar.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

// Hands out the albums, and counts what becomes of their tracks. Any thread may call it.
class Ledger {
 public:
  explicit Ledger(const TrackList& list) : list_(list) {
    for (const Album& album : list.albums) {
      track_count_ += std::ssize(album);
      for (const Track& track : album) total_weight_ += WeightOf(track);
    }
    for (const auto& [folder, error] : list.bad_folders) NoteFailure(folder, error);
  }

  // Null after the last album, or once the job has been stopped.
  const Album* TakeAlbum() {
    const std::lock_guard lock(mutex_);
    return stop_.ok() && next_album_ < list_.albums.size() ? &list_.albums[next_album_++] : nullptr;
  }

  void StopUnlessOk(const absl::Status& status) {
    const std::lock_guard lock(mutex_);
    stop_.Update(status);
  }

  void NoteProgress(const Track& track, int64_t frames_done, const OutputPlan& plan) {
    const std::lock_guard lock(mutex_);
    if (plan.frame_count > 0)
      SetShare(track, static_cast<double>(frames_done) /
                          static_cast<double>(std::max(frames_done, *plan.frame_count)));
  }

  void NoteEnd(const Track& track, const absl::Status& status) {
    const std::lock_guard lock(mutex_);
    ++ended_count_;
    if (status.ok()) ++written_count_;
    if (!status.ok()) NoteFailure(track.input, status);
    SetShare(track, 1);
    shares_.erase(&track);
  }

  // Call this when all threads have ended.
  absl::Status Summarize(const std::string& out_dir) {
    if (stop_.ok() || written_count_ > 0) {
      Notify(Info("wrote {} to {}{} in {}", Count(written_count_, "file"), out_dir,
                  list_.skipped_count > 0
                      ? fmt::format(" and skipped {} that had an output,", list_.skipped_count)
                      : "",
                  FormatDuration(bar_.elapsed_seconds())));
    }
    std::ranges::sort(failed_, IsNaturallyBefore);
    for (const std::string& path : failed_) Complain("failed: " + path);
    if (!stop_.ok() || failed_.empty()) return stop_;
    return absl::UnknownError(fmt::format("{} failed", Count(std::ssize(failed_), "input")));
  }

 private:
  static double WeightOf(const Track& track) { return static_cast<double>(track.input_bytes + 1); }

  void NoteFailure(const std::string& path, const absl::Status& error) {
    const std::string message(error.message());
    Complain(absl::StrContains(message, path) ? message : path + ": " + message);
    failed_.push_back(path);
  }

  void SetShare(const Track& track, double share) {
    done_weight_ += WeightOf(track) * (share - std::exchange(shares_[&track], share));
    if (bar_.is_due())
      bar_.Show(done_weight_ / total_weight_,
                fmt::format("{} of {}", ended_count_, Count(track_count_, "file")));
  }

  const TrackList& list_;
  int64_t track_count_ = 0;
  double total_weight_ = 0;

  std::mutex mutex_;
  size_t next_album_ = 0;
  absl::Status stop_;
  int64_t ended_count_ = 0;
  int64_t written_count_ = 0;
  std::vector<std::string> failed_;
  std::map<const Track*, double> shares_;  // How much of each track that is under way is done.
  double done_weight_ = 0;
  ProgressBar bar_;
};

}  // namespace

absl::Status RunManyFiles(Job& job, const TrackList& list) {
  const std::string& out_dir = job.options.out_dir;
  std::error_code error;
  std::filesystem::create_directories(out_dir, error);
  if (error) return SystemError("create", out_dir, error.value());

  // Each stream has a new thread, and glibc would keep the freed buffers of each in another arena.
  mallopt(M_ARENA_MAX, 2);
  Ledger ledger(list);
  const TrackListener listener = {std::bind_front(&Ledger::NoteProgress, &ledger),
                                  std::bind_front(&Ledger::NoteEnd, &ledger)};
  // A track spends part of its time waiting for the server, so there are more of them than cores.
  const size_t thread_count = std::min<size_t>(
      {size_t{2} * std::max(2U, std::thread::hardware_concurrency()), 16, list.albums.size()});
  std::vector<std::future<void>> threads(thread_count);
  for (std::future<void>& thread : threads) {
    thread = std::async(std::launch::async, [&] {
      while (const Album* album = ledger.TakeAlbum())
        ledger.StopUnlessOk(RunAlbum(job, *album, listener));
    });
  }
  for (std::future<void>& thread : threads) thread.get();
  return ledger.Summarize(out_dir);
}

}  // namespace faltung::cli
