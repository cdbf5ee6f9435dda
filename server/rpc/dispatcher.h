// Accepts calls, has them admitted or refused, runs their handlers, and logs and counts each call
// when it ends.
//
// All calls arrive through gRPC's generic service, which treats every method as a bidirectional
// stream; on the wire that is the same. A generated service would hold back a unary call until its
// whole request has arrived, before any token is checked and outside every limit.

#pragma once

#include <grpcpp/generic/async_generic_service.h>

#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <vector>

#include "server/access/tokens.h"
#include "server/base/task.h"
#include "server/monitoring/metrics.h"
#include "server/rpc/admission.h"
#include "server/rpc/call.h"
#include "server/rpc/event_loop.h"
#include "server/rpc/method.h"
#include "server/rpc/supervisor.h"

namespace faltung::rpc {

class Dispatcher {
 public:
  struct Dependencies {
    grpc::AsyncGenericService& service;
    access::Tokens& tokens;
    Supervisor& supervisor;
    monitoring::Metrics& metrics;
    const Admission& admission;
    MessageMemory& message_memory;
  };

  // The dependencies must outlive the dispatcher.
  explicit Dispatcher(const Dependencies& dependencies) : dependencies_(dependencies) {}

  // Waits for all calls to end, so the gRPC server must be shutting down.
  ~Dispatcher();

  // Serves these methods from now on. To be called once, when the gRPC server has started.
  // The loop must outlive the dispatcher.
  void Serve(EventLoop& loop, std::vector<Method> methods);

 private:
  // Waits for a call, starts the next AcceptNext, and serves the call.
  Detached AcceptNext();
  Task<> Run(const Method& method, const access::Caller& caller, Call& call);
  Task<> AdmitAndHandle(const Method& method, const access::Caller& caller, Call& call);

  EventLoop* loop_ = nullptr;
  const Dependencies dependencies_;
  std::vector<Method> methods_;

  std::mutex mutex_;
  std::condition_variable ended_;
  int64_t coroutine_count_ = 0;
};

}  // namespace faltung::rpc
