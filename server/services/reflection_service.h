// The handler of gRPC's ServerReflection, whose versions v1 and v1alpha have the same messages.
// gRPC's own would parse messages of any size, on a thread for each call, and outside all limits.

#pragma once

#include <string>
#include <utility>
#include <vector>

#include "server/base/task.h"
#include "server/rpc/call.h"

namespace faltung::services {

class ReflectionService {
 public:
  // Takes the full names of the server's services.
  explicit ReflectionService(std::vector<std::string> services) : services_(std::move(services)) {}

  Task<> ServerReflectionInfo(rpc::Call& call);

 private:
  const std::vector<std::string> services_;
};

}  // namespace faltung::services
