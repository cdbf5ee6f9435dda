#include "server/rpc/dispatcher.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <utility>

#include "server/base/errors.h"

namespace faltung::rpc {
namespace {

Task<> Handle(const Method& method, Call& call) {
  if (method.has_one_request) {
    const bool has_request = co_await call.Read();
    if (!has_request) co_return Invalid("the call ended without its request");
  }
  co_return co_await method.handle(call);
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

void Dispatcher::Serve(EventLoop& loop, std::vector<Method> methods) {
  loop_ = &loop;
  methods_ = std::move(methods);
  for (const Method& method : methods_) dependencies_.metrics.AddMethod(method.name);
  AcceptNext();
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
  Call call(*loop_, dependencies_.message_memory);
  const bool has_client = co_await call.Accept(dependencies_.service);
  if (!has_client) co_return;
  const auto method = std::ranges::find(methods_, call.path(), &Method::path);
  const bool is_known = method != methods_.end();
  AcceptNext();
  const access::Caller caller = dependencies_.tokens.Identify(call.authorization());
  call.Begin(*caller.tenant);
  Task<> served = is_known ? Run(*method, caller, call) : RefuseUnknown(call);
  (co_await served).IgnoreError();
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
  CO_RETURN_IF_ERROR(caller.Check(method.policy.role));
  CO_ASSIGN_OR_RETURN(const Reservation place,
                      dependencies_.admission.Admit(method.policy, *caller.tenant));
  const absl::Status status = co_await CatchExceptions(Handle(method, call));
  CO_RETURN_IF_ERROR(co_await call.FinishWriting());
  co_return status;
}

}  // namespace faltung::rpc
