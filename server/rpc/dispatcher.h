// Accepts calls, deals them out to the event loops, admits or refuses them, runs their handlers,
// and logs and counts each when it ends.

#ifndef FALTUNG_SERVER_RPC_DISPATCHER_H_
#define FALTUNG_SERVER_RPC_DISPATCHER_H_

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "server/access/tokens.h"
#include "server/monitoring/metrics.h"
#include "server/rpc/call.h"
#include "server/rpc/event_loop.h"
#include "server/rpc/supervisor.h"
#include "server/rpc/task.h"

namespace faltung::rpc {

enum class Placement {
  kFirstLoop,  // For methods that do their work on a pool.
  kAnyLoop,
};

// A limit on how many calls of some methods are open.
struct CallLimit {
  const int64_t limit;
  const char* const description;  // Follows the limit in messages.
  std::atomic<int64_t> taken = 0;
};

struct MethodPolicy {
  access::Role role;
  CallLimit* slots;
  Placement placement;

  // Health and reflection are served during a drain, do not prolong it, and are not logged.
  bool is_auxiliary() const { return role == access::Role::kAnyone; }
};

struct Method {
  std::string name;
  // As Call::Accept takes it.
  std::function<void(grpc::ServerContext*, Call::Transport*, grpc::ServerCompletionQueue*, void*)>
      ask;
  bool has_one_request;  // Which is read before the handler runs.
  std::function<Task(Call&)> handle;
  MethodPolicy policy;
};

class Dispatcher {
 public:
  struct Dependencies {
    const access::Tokens& tokens;
    Supervisor& supervisor;
    monitoring::Metrics& metrics;
    MessageMemory& message_memory;
  };

  // The loops and the helpers must outlive the dispatcher.
  Dispatcher(std::deque<EventLoop>& loops, const Dependencies& helpers)
      : loops_(loops), dependencies_(helpers) {}

  // Waits for all calls to end, which takes the gRPC server's shutdown.
  ~Dispatcher();

  // Serves these methods from now on. To be called once, when the gRPC server has started.
  void Serve(std::vector<Method> methods);

 private:
  // There is one of these waiting for each method, on a loop of our choice. gRPC by itself would
  // put all calls of a connection on one, and a proxy has few connections.
  Detached AcceptNext(const Method& method);
  EventLoop& ChooseLoop(Placement placement);
  Task Run(const Method& method, Call& call);
  Task AdmitAndHandle(const Method& method, Call& call);

  std::deque<EventLoop>& loops_;
  const Dependencies dependencies_;
  std::vector<Method> methods_;

  std::mutex mutex_;
  std::condition_variable ended_;
  int64_t coroutine_count_ = 0;
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_DISPATCHER_H_
