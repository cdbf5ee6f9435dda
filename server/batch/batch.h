// One ConvolveMany call. Its coroutine reads the messages, and gives each request to the
// RequestQueue of its id. Each id has a coroutine too, which serves its streams as Convolve would.
// A light chunk is filtered as soon as it is read, and a stream that has to wait holds up no other.
//
// Everything here runs on the call's event loop.

#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "server/batch/batch_stream.h"
#include "server/batch/clip_gate.h"
#include "server/batch/outbox.h"
#include "server/batch/request_queue.h"
#include "server/handler/stream_handler.h"
#include "server/monitoring/metrics.h"
#include "server/rpc/admission.h"
#include "server/rpc/supervisor.h"

namespace faltung::batch {

class Batch {
 public:
  struct Dependencies {
    handler::StreamHandler& handler;
    const rpc::Admission& admission;
    rpc::MethodPolicy stream_policy;  // Each stream is admitted like a Convolve call.
    rpc::Supervisor& supervisor;
    monitoring::Metrics& metrics;
  };

  Batch(rpc::Call& call, const Dependencies& dependencies)
      : call_(call), dependencies_(dependencies) {}

  // Returns once all streams have ended.
  Task<> Run();

 private:
  Task<> ReadMessages();
  Task<> DispatchAll(Reservation memory);
  absl::Status Dispatch(wire::Request request);

  // Runs `task` beside the call's own coroutine. If the task fails, so does the whole call.
  Detached Spawn(Task<> task);
  void CloseQueues(const absl::Status& status);

  // Serves the streams of one id, from this config on, until the id's queue is empty.
  Task<> ServeId(wire::Request config);
  Task<> ServeAndReport(BatchStream& stream);
  Task<session::StreamSummary> ServeClip(BatchStream& stream);
  Task<session::StreamSummary> AdmitAndServe(BatchStream& stream);
  Task<> SendMessages();
  Task<> SendMessage();
  Task<> TimeOutStreams();
  // Charges the memory of what waits, and updates the call's state for the supervisor.
  void Update();

  rpc::Call& call_;
  const Dependencies& dependencies_;
  const std::string peer_ = call_.peer();
  rpc::LoopStrand sender_ = call_.strand().Sibling();
  rpc::LoopStrand timer_ = call_.strand().Sibling();
  int64_t spawned_count_ = 0;  // How many spawned tasks are running.

  // Not a hash table, because the client chooses the ids. Each queue belongs to its ServeId.
  std::map<uint64_t, RequestQueue*> queues_;
  Backlog backlog_{call_.strand()};
  Outbox outbox_{sender_, call_.pace()};
  ClipGate clips_;
  Reservation memory_;  // For the uncharged bytes of the backlog and of the outbox.

  // Since when the call is being read, or the far future while it is not. A stream is not idle
  // while the server itself keeps its requests from arriving.
  Clock::time_point reads_since_;
  bool has_kept_open_stream_ = false;  // As of the timer's last round.
  bool have_streams_ended_ = false;
  absl::Status failure_;
};

}  // namespace faltung::batch
