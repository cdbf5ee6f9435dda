// Where one stream's requests come from and its responses go: a Convolve call of its own, or one id
// of a ConvolveMany call. It belongs to one coroutine, on the call's event loop.

#ifndef FALTUNG_SERVER_SERVICES_STREAM_PORT_H_
#define FALTUNG_SERVER_SERVICES_STREAM_PORT_H_

#include <absl/status/status.h>

#include <concepts>
#include <cstdint>
#include <functional>
#include <optional>
#include <utility>

#include "faltung/v1/faltung.pb.h"
#include "server/base/log.h"
#include "server/base/task.h"
#include "server/rpc/call.h"
#include "server/rpc/strand.h"
#include "server/services/wire.h"
#include "server/session/config.h"
#include "server/session/decoder.h"

namespace faltung::services {

class StreamPort {
 public:
  // Valid until the next is read.
  struct Request {
    std::optional<session::Chunk> samples;
    const v1::ConvolveRequest* other = nullptr;

    bool is_end() const { return !samples && other == nullptr; }
  };

  StreamPort(rpc::Call& call, rpc::Strand& strand, CallNotes& notes)
      : call_(call), strand_(strand), notes_(notes) {}

  rpc::Call& call() const { return call_; }
  rpc::Strand& strand() const { return strand_; }
  CallNotes& notes() const { return notes_; }

  // Whether the stream's last request has come already.
  virtual bool has_whole_input() const { return false; }

  // Waits for a request that may be large, and for the memory that parsing it takes. Gives nothing
  // at the end of the input.
  virtual Task<std::optional<Reservation>> ReadConfigPart() = 0;
  // If the stream's whole input has come: the sizes of that request, and of the first chunk.
  virtual int64_t config_part_bytes() const { return 0; }
  virtual int64_t first_chunk_bytes() const { return 0; }
  // Any thread.
  virtual absl::Status ParseConfigPart(v1::ConvolveRequest& request) = 0;

  // From now on the stream is not subject to the idle limit.
  virtual void KeepOpen() = 0;
  // Once the stream is open. A client that plays the output reads `bytes_per_second`.
  virtual void Begin(double bytes_per_second) = 0;

  virtual Task<Request> Read() = 0;
  // The last request will take long to answer.
  virtual void ReadAhead() {}

  // These wait while the client is behind with reading. A response may stay until Flush or until
  // the next wait.
  virtual Task<> Send(const session::StreamInfo& info) = 0;
  virtual Task<> Send(SamplesResponse& samples) = 0;
  virtual void Flush() {}
  virtual int64_t max_response_bytes() const = 0;

  // Not OK once nobody wants the stream any more.
  virtual absl::Status CheckWanted() = 0;

  template <typename T>
  Task<T> RunOn(WorkerPool& pool, Task<T> task) {
    return strand_.RunOn(pool, std::move(task), [this] { Flush(); });
  }
  template <std::invocable Work>
  Task<> RunOn(WorkerPool& pool, const Work& work) {
    return RunOn(pool, Defer<void>(std::cref(work)));
  }

 protected:
  ~StreamPort() = default;

 private:
  rpc::Call& call_;
  rpc::Strand& strand_;
  CallNotes& notes_;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_STREAM_PORT_H_
