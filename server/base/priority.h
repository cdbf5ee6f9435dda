// Runs long jobs at a lower scheduling priority than the threads that answer chunks.

#ifndef FALTUNG_SERVER_BASE_PRIORITY_H_
#define FALTUNG_SERVER_BASE_PRIORITY_H_

#include <sys/resource.h>
#include <unistd.h>

#include <future>

namespace faltung {

// Applies to the calling thread. It cannot be undone, because raising a priority needs privileges.
inline void LowerPriority() {
  constexpr int kNiceness = 10;
  setpriority(PRIO_PROCESS, gettid(), getpriority(PRIO_PROCESS, getpid()) + kNiceness);
}

// Gives what `work` returns on another thread, or throws what it throws.
template <typename Work>
auto AtLowPriority(const Work& work) {
  const auto run = [&] {
    LowerPriority();
    return work();
  };
  return std::async(std::launch::async, run).get();
}

}  // namespace faltung

#endif  // FALTUNG_SERVER_BASE_PRIORITY_H_
