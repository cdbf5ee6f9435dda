// Many convolutions in one call, which costs far less per chunk than a Stream for each.
// Client::OpenBatch makes it.
//
//   faltung::Batch batch = client.OpenBatch();
//   for (Voice& voice : voices) voice.id = batch.Open(config, voice.Handlers());
//   while (playing) {
//     for (Voice& voice : voices) batch.Write(voice.id, voice.NextChunk()).IgnoreError();
//     batch.Flush();
//   }
//   return batch.Finish();
//
// What you write is collected, and goes out in one message at the next Flush, or when there is
// half a MiB of it. Open and Write do not wait for answers. They wait only while 4 MiB have not
// been sent, so memory stays bounded if the server is slow or away, or if a handler is slow.
//
// Each stream ends by itself, with one call of its on_end. With ClientOptions::resume_seconds,
// streams survive the loss of their server as a Stream does, and one that cannot open yet,
// because its server is busy or away, tries again for that long. After a refusal for overload, a
// stream tries each other IP address of the server once, and then waits as the server has asked.
//
// Any thread may call the methods, but a handler must not. The handlers of all streams run one at a
// time on the batch's own threads, so a slow one holds up the others.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "faltung/stream.h"
#include "faltung/v1/faltung.pb.h"

namespace faltung {

// Any handler may be empty. An error from one ends its stream, and on_end then gets that error.
struct BatchHandlers {
  // Called first, once a server has accepted the config.
  std::function<absl::Status(const v1::StreamInfo&)> on_open;
  // These three are as in StreamHandlers.
  std::function<absl::Status(Samples)> on_samples;
  std::function<absl::Status(const v1::StreamInfo&)> on_switch;
  std::function<absl::Status(const absl::Status&)> on_resume;
  // Called last, with the summary or the error that has ended the stream.
  std::function<void(const absl::StatusOr<v1::StreamSummary>&)> on_end;
};

class Batch {
 public:
  // Names a stream of this batch. No two streams have the same id.
  using Id = uint64_t;

  Batch(Batch&& other) noexcept;
  Batch& operator=(Batch&& other) noexcept;

  // Abandons the streams that have not ended. No handler runs afterwards.
  ~Batch();

  // The stream may be written to at once. Its inline_filter may have any number of taps.
  Id Open(const v1::StreamConfig& config, BatchHandlers handlers);

  // These are as in Stream. They return FAILED_PRECONDITION if the stream or its input has ended.
  absl::Status Write(Id id, std::span<const std::byte> bytes);
  absl::Status Write(Id id, std::span<const float> samples);
  absl::Status Write(Id id, std::span<const double> samples);
  absl::Status Write(Id id, std::span<const int16_t> samples);
  absl::Status Write(Id id, std::span<const int32_t> samples);
  absl::Status Switch(Id id, const std::string& filter, std::optional<int64_t> fade_frames = {});

  // Ends a stream's input. Its tail and its summary follow.
  void End(Id id);
  // Ends a stream with CANCELLED, unless it has ended already.
  void Cancel(Id id);

  // Sends all that has been written.
  void Flush();

  // Ends the input of all streams, and waits until each has had its on_end. Returns the first error
  // of any stream since the last Finish, other than those that Cancel ended.
  absl::Status Finish();

 private:
  friend class Client;
  class Impl;

  explicit Batch(std::unique_ptr<Impl> impl);

  std::unique_ptr<Impl> impl_;
};

}  // namespace faltung
