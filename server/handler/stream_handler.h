// Serves one stream through its StreamPort, from the config to the summary. A light chunk is
// filtered on the event loop with no hand-over; heavy work and all that may block go to the pools.

#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <utility>

#include "server/base/task.h"
#include "server/base/worker_pool.h"
#include "server/handler/config_reader.h"
#include "server/handler/real_time.h"
#include "server/handler/stream_port.h"
#include "server/monitoring/metrics.h"
#include "server/session/context.h"
#include "server/session/stream.h"

namespace faltung::handler {

class StreamHandler {
 public:
  struct Pools {
    WorkerPool& real_time;  // For what a reservation covers.
    WorkerPool& ordinary;
    WorkerPool& large;  // For work whose steps may take long, so that it holds up no other.
  };
  // Is told each time that a running stream is refused memory, and waits for it.
  using OnRefusal = std::function<void(const absl::Status&, const Tenant&)>;

  StreamHandler(const session::Context& context, monitoring::Metrics& metrics,
                RealTimeBudget& real_time, const Pools& pools, OnRefusal on_refusal)
      : context_(context),
        metrics_(metrics),
        real_time_(real_time),
        pools_(pools),
        on_refusal_(std::move(on_refusal)) {}

  // Sends all but the summary. The stream's memory is free when this returns.
  Task<session::StreamSummary> Serve(StreamPort& port);

 private:
  struct Opened {
    std::unique_ptr<session::Stream> stream;
    std::unique_ptr<RealTime> real_time;  // Null unless the stream has a reservation.
  };
  struct Running {
    StreamPort& port;
    session::Stream& stream;
    monitoring::Sharded<monitoring::FrameCounts>& frames;
    RealTime* real_time;
    int64_t slow_steps = 0;  // How many steps of work in a row have taken longer than a slice.

    // Whether the pending work belongs on a pool.
    bool is_heavy() const;
  };

  // Takes the first request out of `part`, and reads any further parts of the config.
  Task<Opened> Open(StreamPort& port, StreamPort::Received& part);
  // Gives the stream once the config is complete, and no stream before.
  Task<Opened> TakeConfig(StreamPort& port, ConfigReader& reader, StreamPort::Received part);
  Task<> Run(StreamPort& port, session::Stream& stream, RealTime* real_time);
  // Takes any request other than samples, and refuses all but a switch.
  Task<> Switch(Running& running, const wire::Request& request);
  // Does the stream's pending work, and sends the output.
  Task<> Answer(Running& running);
  // The pool for the work on the stream's current request.
  WorkerPool& PoolFor(const Running& running) const;

  const session::Context& context_;
  monitoring::Metrics& metrics_;
  RealTimeBudget& real_time_;
  const Pools pools_;
  const OnRefusal on_refusal_;
  std::atomic<int64_t> opened_streams_ = 0;
};

}  // namespace faltung::handler
