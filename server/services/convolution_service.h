// The handler of faltung.v1.ConvolutionService. A light chunk is filtered on the call's event loop
// with no hand-over; heavy work and all that may block go to the pools.

#ifndef FALTUNG_SERVER_SERVICES_CONVOLUTION_SERVICE_H_
#define FALTUNG_SERVER_SERVICES_CONVOLUTION_SERVICE_H_

#include <atomic>
#include <cstdint>
#include <memory>

#include "server/base/worker_pool.h"
#include "server/monitoring/metrics.h"
#include "server/rpc/call.h"
#include "server/rpc/task.h"
#include "server/services/wire.h"
#include "server/session/context.h"
#include "server/session/stream.h"

namespace faltung::services {

class ConvolutionService {
 public:
  // `opening` has a pool to itself, so that running streams never wait behind a crowd of new ones.
  // `switching` is for their switches and their end, and `bulk` for heavy work.
  ConvolutionService(const session::Context& context, monitoring::Metrics& metrics,
                     WorkerPool& opening, WorkerPool& switching, WorkerPool& bulk)
      : context_(context),
        metrics_(metrics),
        opening_(opening),
        switching_(switching),
        bulk_(bulk) {}

  rpc::Task Convolve(rpc::Call& call);

 private:
  rpc::Task Open(rpc::Call& call, std::unique_ptr<session::Stream>& stream);
  rpc::Task Run(rpc::Call& call, session::Stream& stream);
  // Takes a request other than samples, of which only a switch is in order.
  rpc::Task Switch(rpc::Call& call, const v1::ConvolveRequest& request, session::Stream& stream);
  // Does the stream's work, and sends what comes of it.
  rpc::Task Answer(rpc::Call& call, session::Stream& stream);

  const session::Context& context_;
  monitoring::Metrics& metrics_;
  WorkerPool& opening_;
  WorkerPool& switching_;
  WorkerPool& bulk_;
  std::atomic<int64_t> opened_streams_ = 0;
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_CONVOLUTION_SERVICE_H_
