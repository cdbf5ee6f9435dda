// Takes a stream's output to OUT: it sets the level, converts to the file's samples, shows the
// progress and reports the result. Take and NoteResume run on the stream's thread, and the rest on
// the caller's, before or after the stream's output. Only DropLast may be called in between.

#pragma once

#include <absl/status/status.h>

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "client/audio/reading/audio_reader.h"
#include "client/audio/samples/quantizer.h"
#include "client/audio/writing/audio_writer.h"
#include "client/cli/apply_options.h"
#include "client/common/input_file.h"
#include "client/common/terminal.h"

namespace faltung::cli {

// The floating-point format to ask of the server, so that a file in this format loses no bits.
audio::SampleFormat ReceivedFormat(audio::SampleFormat written);

class SignalOutput {
 public:
  // The options and the reader must outlive this object.
  SignalOutput(const ApplyOptions& options, audio::Destination destination,
               const audio::AudioReader& reader);

  absl::Status Open(const v1::StreamInfo& info);

  // Takes whole frames in the received format.
  absl::Status Take(std::span<const std::byte> bytes);
  absl::Status NoteResume(const absl::Status& loss);

  // Leaves this many frames at the stream's end out of the file. Call it before any of them arrive.
  void DropLast(int64_t frames) { unwanted_frames_ = frames; }

  absl::Status Finish();

 private:
  audio::Metadata OutputMetadata() const;
  absl::Status Keep(std::span<const std::byte> bytes);
  void ShowProgress();
  absl::Status WriteSpoolAtLevel();
  void Report() const;

  const ApplyOptions& options_;
  audio::Destination destination_;
  const audio::AudioReader& reader_;
  audio::AudioFormat received_;  // The format of the frames that the server sends.
  audio::Quantizer quantizer_;
  std::unique_ptr<audio::AudioWriter> writer_;
  int64_t frames_kept_ = 0;  // Those that have gone to the writer or to the spool.

  // The progress bar, which shows on a terminal only.
  StatusLine progress_;
  std::optional<int64_t> expected_frames_;
  std::chrono::steady_clock::time_point start_;
  std::chrono::steady_clock::time_point next_progress_;

  std::atomic<int64_t> unwanted_frames_ = 0;  // As given to DropLast.
  std::vector<std::byte> held_back_;  // The newest frames, which are dropped if no more come.

  // With --peak, the output waits in a file until its level is known.
  int spool_descriptor_ = -1;
  std::optional<InputFile> spool_;
  double spooled_peak_ = 0;
};

}  // namespace faltung::cli
