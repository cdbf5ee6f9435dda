// Serves one Mix call, from the config to the summary. As with a stream, a light chunk is mixed on
// the event loop, and all else goes to the pools. It belongs to the call's coroutine.

#pragma once

#include <cstdint>
#include <memory>

#include "server/base/task.h"
#include "server/handler/real_time.h"
#include "server/handler/resources.h"
#include "server/handler/stream_port.h"
#include "server/rpc/call.h"
#include "server/session/scene.h"

namespace faltung::handler {

class SceneHandler {
 public:
  // `port` reads the requests of `call`.
  SceneHandler(Resources& resources, rpc::Call& call, StreamPort& port)
      : resources_(resources), call_(call), port_(port) {}

  // Sends all but the summary. The scene's memory is free when this returns.
  Task<session::StreamSummary> Serve();

 private:
  Task<> Run();
  Task<> Open(StreamPort::Received first);
  Task<> TakeChunk(const wire::Request& request);
  Task<> Push(const wire::Request& request, Fetch fetch);
  // Gives whether the reservation covers the chunk that has been pushed, and if so charges for it.
  bool TakeFromReservation(Clock::time_point now);
  // Does the scene's pending work, and sends the output.
  Task<> Answer();

  Resources& resources_;
  rpc::Call& call_;
  StreamPort& port_;
  std::unique_ptr<session::Scene> scene_;
  std::unique_ptr<RealTime> real_time_;  // Null unless the scene has a reservation.
  monitoring::Sharded<monitoring::FrameCounts>& frames_ =
      resources_.metrics.FramesOf(port_.tenant());
  session::StreamSummary counted_;  // What has been added to frames_.
  int64_t chunk_index_ = 0;
};

}  // namespace faltung::handler
