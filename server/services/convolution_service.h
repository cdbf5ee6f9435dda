// The handlers of faltung.v1.ConvolutionService. Both leave each stream to the StreamHandler.

#pragma once

#include "server/base/task.h"
#include "server/batch/batch.h"
#include "server/rpc/call.h"

namespace faltung::services {

class ConvolutionService {
 public:
  explicit ConvolutionService(const batch::Batch::Dependencies& dependencies)
      : dependencies_(dependencies) {}

  Task<> Convolve(rpc::Call& call);
  Task<> ConvolveMany(rpc::Call& call);

 private:
  const batch::Batch::Dependencies dependencies_;
};

}  // namespace faltung::services
