// One ConvolveMany call. Its coroutine reads the messages, and gives each request to the Lane of
// its id. Each lane has a coroutine too, which serves its stream as Convolve would. A light chunk
// is filtered as soon as it is read, and a stream that has to wait holds up no other.
//
// Everything here runs on the call's event loop.

#ifndef FALTUNG_SERVER_SERVICES_BATCH_H_
#define FALTUNG_SERVER_SERVICES_BATCH_H_

#include <cstdint>
#include <map>
#include <string>

#include "server/monitoring/metrics.h"
#include "server/rpc/admission.h"
#include "server/rpc/supervisor.h"
#include "server/services/clip_gate.h"
#include "server/services/lane.h"
#include "server/services/outbox.h"
#include "server/services/stream_handler.h"

namespace faltung::services {

class Batch final : private Lane::Owner {
 public:
  struct Dependencies {
    StreamHandler& handler;
    const rpc::Admission& admission;
    rpc::MethodPolicy stream_policy;  // That of Convolve.
    rpc::Supervisor& supervisor;
    monitoring::Metrics& metrics;
  };

  Batch(rpc::Call& call, const Dependencies& dependencies);

  // Returns once all its streams have ended.
  Task<> Run();

 private:
  void AddBacklog(int64_t bytes, int64_t charged_bytes) override;
  void CountKeptOpen(int change) override;
  void Fail(const absl::Status& status) override;

  Task<> ReadMessages();
  Task<> TakeMessage(Reservation memory);
  absl::Status Dispatch(BatchedRequest request);
  void CloseLanes(const absl::Status& status);

  Detached RunLane(Lane& lane);
  Task<> ServeAndReport(Lane& lane);
  Task<session::StreamSummary> ServeClip(Lane& lane);
  Task<session::StreamSummary> AdmitAndServe(Lane& lane);
  Detached RunOutbox();
  Detached TimeOutLanes();
  // Tells the supervisor and the budget how things stand.
  void Update();

  rpc::Call& call_;
  const Dependencies& dependencies_;
  const std::string peer_;
  Outbox outbox_;
  rpc::Strand timer_;
  int helper_count_ = 0;  // Of RunOutbox and TimeOutLanes, as long as they run.
  ClipGate clips_;

  std::map<uint64_t, Lane> lanes_;  // Not a hash table, because the client chooses the ids.
  int64_t kept_open_streams_ = 0;
  int64_t backlog_bytes_ = 0;
  int64_t uncharged_backlog_bytes_ = 0;
  Reservation memory_;  // For the uncharged bytes of the backlog and of the outbox.
  // While the backlog keeps it from reading, no stream is to blame for being idle.
  Lane::Clock::time_point reads_since_;
  bool is_reading_ = true;
  absl::Status failure_;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_BATCH_H_
