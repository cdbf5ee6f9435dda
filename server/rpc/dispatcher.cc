#include "server/rpc/dispatcher.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <new>
#include <utility>

#include "server/base/errors.h"
#include "server/base/retry.h"

namespace faltung::rpc {
namespace {

// An exception ends this call alone.
Task<> Handle(const Method& method, Call& call) {
  if (method.has_one_request) {
    const bool has_request = co_await call.Read();
    if (!has_request) co_return Invalid("the call ended without its request");
  }
  try {
    co_return co_await method.handle(call);
  } catch (const std::bad_alloc&) {
    co_return absl::ResourceExhaustedError("the server is out of memory");
  } catch (const std::exception& error) {
    co_return absl::InternalError(error.what());
  }
}

Task<> RefuseUnknown(Call& call) {
  const std::string peer = call.peer();
  absl::Status status =
      Error(absl::StatusCode::kUnimplemented, "there is no method {}", Quote(call.path()));
  status = co_await call.Finish(status);
  LogCall("(unknown)", status, peer, call.age().count(), call.notes());
  co_return status;
}

}  // namespace

Dispatcher::~Dispatcher() {
  std::unique_lock lock(mutex_);
  ended_.wait(lock, [this] { return coroutine_count_ == 0; });
}

void Dispatcher::Serve(std::vector<Method> methods) {
  methods_ = std::move(methods);
  for (const Method& method : methods_) dependencies_.metrics.AddMethod(method.name);
  loops_.front().KeepAwake();  // It never sleeps, because it listens for new connections.
  AcceptNext();
}

EventLoop& Dispatcher::ChooseLoop() {
  // The choice is made before the call arrives, and wakes the chosen loop. Up to two streams share
  // the first loop, so that the other threads can sleep while there is only one stream.
  if (loops_.front().stream_count() < 2) return loops_.front();
  return *std::min_element(loops_.begin(), loops_.end(), [](EventLoop& a, EventLoop& b) {
    return a.stream_count() < b.stream_count();
  });
}

Detached Dispatcher::AcceptNext() {
  {
    const std::lock_guard lock(mutex_);
    ++coroutine_count_;
  }
  const absl::Cleanup count_down = [this] {
    const std::lock_guard lock(mutex_);
    if (--coroutine_count_ == 0) ended_.notify_all();
  };
  EventLoop& loop = ChooseLoop();
  Call call(loop, dependencies_.message_memory);
  const bool has_client = co_await call.Accept(dependencies_.service);
  if (!has_client) co_return;
  const auto method = std::ranges::find(methods_, call.path(), &Method::path);
  const bool is_known = method != methods_.end();
  const int streams = is_known && method->policy.is_stream ? 1 : 0;
  loop.stream_count() += streams;
  AcceptNext();
  const access::Caller caller = dependencies_.tokens.Identify(call.authorization());
  call.Begin(*caller.tenant);
  Task<> served = is_known ? Run(*method, caller, call) : RefuseUnknown(call);
  (co_await served).IgnoreError();
  loop.stream_count() -= streams;
}

Task<> Dispatcher::Run(const Method& method, const access::Caller& caller, Call& call) {
  const std::string peer = call.peer();
  const auto watch = dependencies_.supervisor.Watch(call, !method.policy.is_auxiliary());
  absl::Status status = co_await AdmitAndHandle(method, caller, call);
  dependencies_.supervisor.NoteStatus(status, *caller.tenant);
  status = co_await call.Finish(status);
  dependencies_.metrics.CountCall(method.name, status.code());
  if (!method.policy.is_auxiliary()) {
    LogCall(method.name, status, peer, call.age().count(), call.notes());
  }
  co_return status;
}

Task<> Dispatcher::AdmitAndHandle(const Method& method, const access::Caller& caller, Call& call) {
  CO_RETURN_IF_ERROR(call.CheckNotCompressed());
  CO_RETURN_IF_ERROR(caller.Check(method.policy.role));
  if (!method.policy.is_auxiliary()) {
    CO_RETURN_IF_ERROR(dependencies_.supervisor.CheckServing());
  }
  if (method.policy.uses_memory && dependencies_.message_memory.is_short()) {
    co_return dependencies_.message_memory.Refusal();
  }
  // The call stops counting before the client learns that it has ended. The tenant's limit comes
  // first, so that a tenant who is past it takes no place from the others, however briefly.
  CallLimit& limit = *method.policy.limit;
  Tenant& tenant = *caller.tenant;
  Reservation tenant_call;
  if (!method.policy.is_auxiliary()) {
    CO_ASSIGN_OR_RETURN(tenant_call, method.policy.is_stream
                                         ? tenant.AdmitStream()
                                         : tenant.AdmitOtherCall(limit.max_calls));
  }
  const absl::Cleanup leave = [&limit] { --limit.open_calls; };
  if (limit.open_calls++ >= limit.max_calls) {
    co_return RetryLater(fmt::format("this server has its limit of {} {}; try again later",
                                     limit.max_calls, limit.description));
  }
  Reservation user;
  if (method.policy.uses_memory) {
    user = dependencies_.main_memory.CountUser();
    user.Join(tenant.memory().CountUser());
  }
  const absl::Status status = co_await Handle(method, call);
  CO_RETURN_IF_ERROR(co_await call.FinishWriting());
  co_return status;
}

}  // namespace faltung::rpc
