#include "server/rpc/dispatcher.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <chrono>
#include <new>
#include <utility>

#include "server/base/errors.h"

namespace faltung::rpc {
namespace {

// An exception ends this call alone.
Task Handle(const Method& method, Call& call) {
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

}  // namespace

Dispatcher::~Dispatcher() {
  std::unique_lock lock(mutex_);
  ended_.wait(lock, [this] { return coroutine_count_ == 0; });
}

void Dispatcher::Serve(std::vector<Method> methods) {
  methods_ = std::move(methods);
  for (const Method& method : methods_) dependencies_.metrics.AddMethod(method.name);
  for (const Method& method : methods_) AcceptNext(method);
}

EventLoop& Dispatcher::ChooseLoop(Placement placement) {
  // The choice is for the call after this one, and wakes its loop. Leaving room for two on the
  // first loop lets a lone stream run with no other loop awake.
  if (placement == Placement::kFirstLoop || loops_.front().open_calls() < 2) return loops_.front();
  return *std::min_element(loops_.begin(), loops_.end(), [](EventLoop& a, EventLoop& b) {
    return a.open_calls() < b.open_calls();
  });
}

Detached Dispatcher::AcceptNext(const Method& method) {
  {
    const std::lock_guard lock(mutex_);
    ++coroutine_count_;
  }
  const absl::Cleanup count_down = [this] {
    const std::lock_guard lock(mutex_);
    if (--coroutine_count_ == 0) ended_.notify_all();
  };
  EventLoop& loop = ChooseLoop(method.policy.placement);
  Call call(loop, dependencies_.message_memory);
  const bool has_client = co_await call.Accept(std::cref(method.ask));
  if (!has_client) co_return;
  ++loop.open_calls();
  AcceptNext(method);
  (co_await Run(method, call)).IgnoreError();
  --loop.open_calls();
}

Task Dispatcher::Run(const Method& method, Call& call) {
  const auto start = std::chrono::steady_clock::now();
  const std::string peer = call.peer();
  const auto watch = dependencies_.supervisor.Watch(call, !method.policy.is_auxiliary());
  absl::Status status = co_await AdmitAndHandle(method, call);
  status = co_await call.Finish(status);
  dependencies_.metrics.CountCall(method.name, status.code());
  if (!method.policy.is_auxiliary()) {
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - start;
    LogCall(method.name, status, peer, elapsed.count(), call.notes());
  }
  co_return status;
}

Task Dispatcher::AdmitAndHandle(const Method& method, Call& call) {
  CO_RETURN_IF_ERROR(dependencies_.tokens.Check(call.authorization(), method.policy.role));
  if (!method.policy.is_auxiliary()) {
    CO_RETURN_IF_ERROR(dependencies_.supervisor.CheckServing());
  }
  // The slot is free again before the client learns that its call has ended.
  CallLimit& slots = *method.policy.slots;
  const absl::Cleanup leave = [&slots] { --slots.taken; };
  if (slots.taken++ >= slots.limit) {
    co_return Error(absl::StatusCode::kResourceExhausted,
                    "this server has its limit of {} {}; try again later", slots.limit,
                    slots.description);
  }
  const absl::Status status = co_await Handle(method, call);
  CO_RETURN_IF_ERROR(co_await call.FinishWriting());
  co_return status;
}

}  // namespace faltung::rpc
