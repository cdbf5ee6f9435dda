// One running convolution. Client::OpenStream makes it.
//
// You write input, and the stream hands the output to your handlers on a thread of its own, as it
// arrives. Because that thread always reads, writing cannot deadlock on flow control, and memory
// stays constant. A slow handler slows the writer down: to a server on this machine, Write waits
// while more than 2 MiB of input are unanswered, not counting frames that the config holds back.
//
// A stream stays open however long you write nothing, and however long a handler blocks. But a
// server that is overloaded may end a stream whose output is not being read, to make room for
// others.
//
// With ClientOptions::resume_seconds, a stream survives the loss of its server. It keeps its recent
// input, and resends that to whichever server then answers at the address. No frame of output is
// lost or repeated. Write and Finish block while it reconnects.
//
// Call the methods from one thread at a time and never from a handler. Cancel is the exception: any
// thread may call it.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "faltung/v1/faltung.pb.h"

namespace faltung {

// Whole frames in the stream's output format, valid until the handler returns.
struct Samples {
  std::span<const std::byte> bytes;

  // T is the format's type: float, double, int16_t or int32_t.
  template <typename T>
  std::span<const T> As() const {
    return {reinterpret_cast<const T*>(bytes.data()), bytes.size() / sizeof(T)};
  }
};

// Handlers are called one at a time and in order. An error from one ends the stream, and Write and
// Finish then return that error. Any handler may be empty.
struct StreamHandlers {
  std::function<absl::Status(Samples)> on_samples;
  // Called for each switch that takes effect.
  std::function<absl::Status(const v1::StreamInfo&)> on_switch;
  // Called after the stream has resumed in a new call, with the error that ended the previous one.
  std::function<absl::Status(const absl::Status&)> on_resume;
  // Called last if a stream that has opened fails, so that a writer who is idle learns of it too.
  std::function<void(const absl::Status&)> on_error;
};

class Stream {
 public:
  Stream(Stream&& other) noexcept;
  Stream& operator=(Stream&& other) noexcept;

  // Cancels the stream unless it has finished. No handler runs afterwards.
  ~Stream();

  // The StreamInfo from when the stream opened. A switch does not change it.
  const v1::StreamInfo& info() const;

  // Sends a chunk of any size in the input format. It may end within a frame. An error means that
  // the stream has ended, and says why.
  absl::Status Write(std::span<const std::byte> bytes);

  // The same, but INVALID_ARGUMENT if the type is not that of the input format.
  absl::Status Write(std::span<const float> samples);
  absl::Status Write(std::span<const double> samples);
  absl::Status Write(std::span<const int16_t> samples);
  absl::Status Write(std::span<const int32_t> samples);

  // Changes to "name" or "name@revision" from the next frame on. The fade is 1024 frames unless
  // given, and 0 switches with no fade.
  absl::Status Switch(const std::string& filter, std::optional<int64_t> fade_frames = {});

  // Ends the input, and waits until the handlers have received all output. A lost server cannot
  // report its clipping, so in its part of the output every sample at full scale counts as clipped.
  absl::StatusOr<v1::StreamSummary> Finish();

  void Cancel();

 private:
  friend class Client;
  class Impl;

  explicit Stream(std::unique_ptr<Impl> impl);

  std::unique_ptr<Impl> impl_;
};

}  // namespace faltung
