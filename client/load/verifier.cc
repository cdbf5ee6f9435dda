#include "client/load/verifier.h"

#include <sys/resource.h>
#include <unistd.h>

namespace faltung::load {
namespace {

constexpr int kLowestPriority = 19;
constexpr std::chrono::milliseconds kBatchInterval(50);

// In nanoseconds: 50 times what a check costs, which is about 0.5 for each product and 200 besides.
constexpr int64_t kIntervalPerProduct = 25;
constexpr int64_t kIntervalPerCheck = 10'000;

}  // namespace

Verifier::Verifier(const Signal& signal)
    : signal_(signal), thread_([this](const std::stop_token& stop) { Run(stop); }) {}

Duration Verifier::interval() const {
  return Duration(kIntervalPerCheck + kIntervalPerProduct * signal_.products_per_check());
}

void Verifier::Submit(const OutputSample& sample) {
  const std::lock_guard lock(mutex_);
  submitted_.push_back(sample);
}

void Verifier::Finish() {
  thread_.request_stop();
  thread_.join();
  CheckSubmitted();
}

void Verifier::Run(const std::stop_token& stop) {
  setpriority(PRIO_PROCESS, gettid(), kLowestPriority);
  std::mutex own_mutex;
  std::unique_lock lock(own_mutex);
  std::condition_variable_any pause;
  while (!pause.wait_for(lock, stop, kBatchInterval, [&] { return stop.stop_requested(); })) {
    CheckSubmitted();
  }
}

void Verifier::CheckSubmitted() {
  std::vector<OutputSample> batch;
  {
    const std::lock_guard lock(mutex_);
    batch.swap(submitted_);
  }
  for (const auto& [stream, frame, output, value] : batch) {
    if (!signal_.IsRight(stream, frame, output, value)) ++mismatches_;
    ++checks_;
  }
}

}  // namespace faltung::load
