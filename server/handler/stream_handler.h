// Serves one stream through its StreamPort, from the config to the summary. A light chunk is
// filtered on the event loop with no hand-over; heavy work and all that may block go to the pools.

#pragma once

#include <cstdint>
#include <memory>

#include "server/base/task.h"
#include "server/handler/config_reader.h"
#include "server/handler/real_time.h"
#include "server/handler/resources.h"
#include "server/handler/stream_port.h"
#include "server/monitoring/metrics.h"
#include "server/session/stream.h"

namespace faltung::handler {

class StreamHandler {
 public:
  explicit StreamHandler(Resources& resources) : resources_(resources) {}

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
  Resources& resources_;
};

}  // namespace faltung::handler
