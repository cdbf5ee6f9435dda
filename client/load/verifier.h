// Checks samples of the output on a thread of its own, at low priority, so that checking delays no
// chunk. Any thread may submit.

#pragma once

#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <thread>
#include <vector>

#include "client/load/histogram.h"
#include "client/load/signal.h"

namespace faltung::load {

struct OutputSample {
  int stream;
  int64_t frame;
  int output;
  float value;
};

class Verifier {
 public:
  explicit Verifier(const Signal& signal);

  // The mean time between samples, over all streams, at which the checks take about 2% of a core.
  Duration interval() const;

  void Submit(const OutputSample& sample);

  // Checks the remaining samples. Nothing may be submitted afterwards.
  void Finish();

  int64_t checks() const { return checks_; }
  int64_t mismatches() const { return mismatches_; }

 private:
  void Run(const std::stop_token& stop);
  void CheckSubmitted();

  const Signal& signal_;
  std::mutex mutex_;
  std::vector<OutputSample> submitted_;
  std::atomic<int64_t> checks_ = 0;
  std::atomic<int64_t> mismatches_ = 0;
  std::jthread thread_;
};

}  // namespace faltung::load
