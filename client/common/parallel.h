// Spreads independent pieces of work over a few threads.

#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <future>
#include <thread>
#include <vector>

namespace faltung {

// Calls `work` for each index below `count`, and returns when all calls have.
template <typename Work>
void ForEachInParallel(size_t count, const Work& work) {
  constexpr size_t kMaxThreads = 4;  // Each may hold copies of a large filter.
  std::atomic<size_t> next = 0;
  const auto run = [&] {
    for (size_t index = next++; index < count; index = next++) work(index);
  };
  std::vector<std::future<void>> helpers;
  while (helpers.size() + 1 <
         std::min<size_t>({count, kMaxThreads, std::thread::hardware_concurrency()}))
    helpers.push_back(std::async(std::launch::async, run));
  run();
  for (std::future<void>& helper : helpers) helper.get();
}

}  // namespace faltung
