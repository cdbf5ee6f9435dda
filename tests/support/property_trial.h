// A stream with a random combination of all options, input and switches, and the check of what it
// gives against the model. The property tests run it in process, and through each RPC.

#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tests/support/stream_harness.h"
#include "tests/support/stream_model.h"

namespace faltung::testing {

class Trial {
 public:
  // A switch, or else a chunk.
  struct Step {
    Bytes chunk;
    std::optional<session::FilterSwitch> filter_switch;
  };

  // Registers its filters, under names that start with `prefix`.
  Trial(StreamHarness& harness, uint64_t seed, std::string prefix = "");

  const session::StreamConfig& config() const { return config_; }
  const std::vector<Step>& steps() const { return steps_; }

  void Check(const std::vector<session::StreamInfo>& infos, const Signal& output,
             const session::StreamSummary& summary) const;

 private:
  void DrawConfig();
  void DrawRateChange();
  void DrawFilter(int64_t frame, int64_t fade);
  void DrawSteps();
  void DrawChunks(std::span<const std::byte> bytes, int64_t frame_bytes);
  void CheckTimeline(const session::StreamInfo& info, const ModelOutput& expected) const;
  void Compare(const Signal& actual, const ModelOutput& expected, int64_t clipped) const;

  StreamHarness& harness_;
  Random random_;
  std::string prefix_;
  session::StreamConfig config_;
  int outputs_ = 0;
  int64_t frames_ = 0;
  Signal input_;
  std::vector<ModelFilter> filters_;
  std::vector<Step> steps_;
};

}  // namespace faltung::testing
