// The handlers of faltung.v1.ConvolutionService.

#pragma once

#include "server/base/task.h"
#include "server/batch/batch.h"
#include "server/handler/resources.h"
#include "server/rpc/call.h"

namespace faltung::services {

class ConvolutionService {
 public:
  ConvolutionService(handler::Resources& resources, const batch::Batch::Dependencies& dependencies)
      : resources_(resources), dependencies_(dependencies) {}

  Task<> Convolve(rpc::Call& call);
  Task<> ConvolveMany(rpc::Call& call);
  Task<> Mix(rpc::Call& call);

 private:
  handler::Resources& resources_;
  const batch::Batch::Dependencies dependencies_;
};

}  // namespace faltung::services
