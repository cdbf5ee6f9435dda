// The input of every scene of a load test, and the mixes that it must give. Immutable.
//
// People stand about a hall, and all of them talk, listen, walk and turn. They go through a short
// cycle of steps, so that the responses of all pairs can be known in advance. The tester learns
// those from impulses in a scene that stands still, and does the geometry, the ramps and the
// convolution itself.

#pragma once

#include <absl/status/statusor.h>

#include <array>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "client/load/signal.h"
#include "faltung/client.h"

namespace faltung::load {

// An output is the ear (output % 2) of the listener (output / 2).
class SceneSignal final : public Signal {
 public:
  // `config` names the bank, the rate, and the length of a response or 0.
  static absl::StatusOr<std::unique_ptr<SceneSignal>> Make(const Client& client,
                                                           const v1::SceneConfig& config,
                                                           int people, int64_t chunk_frames);
  SceneSignal(int people, int64_t chunk_frames);

  int64_t tap_count() const { return tap_count_; }

  // The responses come from the server, so a fault that is in all of its output would go unnoticed.
  // This checks that they are not silent, and for MakeBank's at its own rate that they have the
  // bank's level, and are louder in the nearer ear.
  bool IsPlausible(bool is_own_bank) const;

  int output_count() const override { return 2 * people_; }
  size_t AppendChunk(int stream, int64_t chunk, std::vector<grpc::Slice>& slices) const override;
  bool CanCheck(int output) const override { return output / 2 % stride_ == 0; }
  bool IsRight(int stream, int64_t frame, int output, float actual) const override;
  int64_t products_per_check() const override { return 8 * people_ * tap_count_; }

 private:
  static constexpr int kSteps = 6;

  // One step of the cycle.
  struct Step {
    // A SceneChunk without its samples, in parts: one before each source's samples, and the rest.
    std::vector<std::string> parts;
    // For each listener that can be checked and each source: the two ears' taps, interleaved.
    std::vector<float> responses;
  };

  absl::Status LearnResponses(const Client& client, const v1::SceneConfig& config);

  int people_;
  int stride_ = 1;  // In a large scene, only every so many listeners can be checked.
  int64_t tap_count_ = 0;
  std::array<Step, kSteps> steps_;
};

// A simple head of 200 directions at 48 kHz, with a delay and a shadow for the far ear.
FilterOptions MakeBank(std::vector<double>& taps);

}  // namespace faltung::load
