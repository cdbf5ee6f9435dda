// Keeps a stream's writer from running far ahead of the answers. Any thread. Not installed.
//
// Flow control alone lets tens of megabytes queue up, which leave the caches before the server gets
// to them. Without a network in between, a little is enough to keep the server busy.

#ifndef FALTUNG_CLIENT_LIB_THROTTLE_H_
#define FALTUNG_CLIENT_LIB_THROTTLE_H_

#include <condition_variable>
#include <cstdint>
#include <mutex>

#include "client/lib/frames.h"
#include "faltung/v1/faltung.pb.h"

namespace faltung {

class Throttle {
 public:
  static constexpr int64_t kMaxUnansweredBytes = int64_t{2} << 20;

  // For a call that has answered `config` with `info`.
  Throttle(const v1::StreamConfig& config, const v1::StreamInfo& info)
      : input_frame_bytes_(InputFrameBytes(config)),
        output_frame_bytes_(OutputFrameBytes(config, info)),
        timeline_(config, info),
        held_frames_(config.framing().window_size()) {}

  // Waits until there is room, and counts this much more input.
  void Admit(int64_t bytes) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [this] { return is_lifted_ || !is_full(); });
    input_bytes_ += bytes;
  }

  void NoteOutput(int64_t bytes) {
    const std::lock_guard lock(mutex_);
    delivered_frames_ += bytes / output_frame_bytes_;
    changed_.notify_one();
  }

  // For when no more output will come.
  void Lift() {
    const std::lock_guard lock(mutex_);
    is_lifted_ = true;
    changed_.notify_one();
  }

 private:
  bool is_full() const {
    // This counts the frames that a server may drop or hold back, so the writer only ever waits for
    // output that is due.
    const int64_t answered = timeline_.NextInput(delivered_frames_) + held_frames_;
    return input_bytes_ / input_frame_bytes_ - answered > kMaxUnansweredBytes / input_frame_bytes_;
  }

  const int64_t input_frame_bytes_;
  const int64_t output_frame_bytes_;
  const Timeline timeline_;
  const int64_t held_frames_;

  std::mutex mutex_;
  std::condition_variable changed_;
  int64_t input_bytes_ = 0;
  int64_t delivered_frames_ = 0;
  bool is_lifted_ = false;
};

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_THROTTLE_H_
