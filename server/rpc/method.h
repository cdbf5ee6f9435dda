// One method that the server serves: its handler, who may call it, and its limit on open calls.

#pragma once

#include <fmt/format.h>
#include <google/protobuf/descriptor.h>

#include <cstdint>
#include <functional>
#include <string>

#include "server/access/tokens.h"
#include "server/base/task.h"
#include "server/rpc/call.h"

namespace faltung::rpc {

// A limit on the number of open calls, which several methods may share.
struct CallLimit {
  const int64_t max_calls;
  const char* const description;  // Follows the number in error messages.
  Counter open_calls;
};

struct MethodPolicy {
  access::Role role;
  CallLimit* limit;
  // Whether the method's calls use the main budget and have large messages. Such calls are refused
  // while the memory for messages is short.
  bool uses_memory = false;
  // Which of the tenant's limits a call counts against.
  CallKind kind = CallKind::kOther;

  // Health and reflection are served during a drain, do not prolong it, and are not logged.
  bool is_auxiliary() const { return role == access::Role::kAnyone; }
};

struct Method {
  std::string name;
  std::string path;      // As Call::path gives it.
  bool has_one_request;  // If so, the request is read before the handler runs.
  std::function<Task<>(Call&)> handle;
  MethodPolicy policy;
};

// The method of `service` with this name, served by a member function of `handlers`.
template <typename Handlers>
Method Route(const google::protobuf::ServiceDescriptor& service, const std::string& name,
             Handlers& handlers, Task<> (Handlers::*handler)(Call&), MethodPolicy policy) {
  return {name, fmt::format("/{}/{}", service.full_name(), name),
          !service.FindMethodByName(name)->client_streaming(), std::bind_front(handler, &handlers),
          policy};
}

}  // namespace faltung::rpc
