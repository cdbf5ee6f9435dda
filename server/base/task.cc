#include "server/base/task.h"

namespace faltung::internal {
namespace {

// The innermost task that StartTask is running on this thread, or null once that task has ended.
thread_local void* starting_task = nullptr;

}  // namespace

bool StartTask(std::coroutine_handle<> task) {
  void* const outer = std::exchange(starting_task, task.address());
  task.resume();
  return std::exchange(starting_task, outer) != nullptr;
}

std::coroutine_handle<> EndTask(std::coroutine_handle<> task, std::coroutine_handle<> caller) {
  if (starting_task != task.address()) return caller;
  starting_task = nullptr;
  return std::noop_coroutine();
}

}  // namespace faltung::internal
