// What streams need from the server around them. It outlives them and their background work.

#pragma once

#include <functional>
#include <memory>
#include <string>
#include <utility>

#include "server/base/task.h"
#include "server/filter/loaded_filter.h"
#include "server/session/config.h"

namespace faltung::session {

struct Context {
  // Hands over an object whose destruction could hold up the calling thread.
  void Discard(std::shared_ptr<const void> garbage) const {
    run_in_background([garbage = std::move(garbage)] {});
  }

  filter::Cache& cache;
  filter::FilterLimits filter_limits;
  StreamLimits limits;
  // Loads the filter that a config or a switch names.
  std::function<Task<filter::LoadedFilter>(std::string reference, Payer payer)> resolve;
  // Runs a job later, on a WorkerPool.
  std::function<void(std::function<void()>)> run_in_background;
};

}  // namespace faltung::session
