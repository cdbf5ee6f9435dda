// Serves one stream through its StreamPort, from the config to the summary. A light chunk is
// filtered on the event loop with no hand-over; heavy work and all that may block go to the pools.

#ifndef FALTUNG_SERVER_SERVICES_STREAM_HANDLER_H_
#define FALTUNG_SERVER_SERVICES_STREAM_HANDLER_H_

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>

#include "server/base/task.h"
#include "server/base/worker_pool.h"
#include "server/monitoring/metrics.h"
#include "server/services/config_reader.h"
#include "server/services/stream_port.h"
#include "server/session/context.h"
#include "server/session/stream.h"

namespace faltung::services {

class StreamHandler {
 public:
  struct Pools {
    WorkerPool& opening;     // On its own, so that running streams never wait behind new ones.
    WorkerPool& switching;   // For their switches and their end.
    WorkerPool& bulk;        // For heavy chunks.
    WorkerPool& background;  // For freeing large streams.
  };

  StreamHandler(const session::Context& context, monitoring::Metrics& metrics, const Pools& pools)
      : context_(context), metrics_(metrics), pools_(pools) {}

  // Sends all but the summary. The stream's memory is free when this returns.
  Task<session::StreamSummary> Serve(StreamPort& port);

 private:
  struct Running {
    StreamPort& port;
    session::Stream& stream;
    monitoring::Sharded<monitoring::FrameCounts>& frames;
  };

  // A request of the config. It has no memory at the end of the input.
  struct ConfigPart {
    std::optional<Reservation> memory;
    std::optional<v1::ConvolveRequest> parsed;
    int64_t first_chunk_bytes = 0;
  };

  Task<std::unique_ptr<session::Stream>> Open(StreamPort& port, bool is_clip);
  // Gives the stream once the config is complete, and null before.
  Task<std::unique_ptr<session::Stream>> TakeConfig(StreamPort& port, ConfigReader& reader,
                                                    ConfigPart part, Fetch fetch);
  Task<> Run(Running& running);
  // Takes a request other than samples, of which only a switch is in order.
  Task<> Switch(Running& running, const v1::ConvolveRequest& request);
  // Does the stream's work, and sends what comes of it.
  Task<> Answer(Running& running);

  const session::Context& context_;
  monitoring::Metrics& metrics_;
  const Pools pools_;
  std::atomic<int64_t> opened_streams_ = 0;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_STREAM_HANDLER_H_
