// Checks a Framing and fills in what it leaves open. Every refusal names values that would do.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>

#include "server/dsp/textbook/window.h"
#include "server/session/config.h"

namespace faltung::session {

struct Segmentation {
  dsp::Window window;
  int64_t hop;
};

// Roughly the smallest size that ChooseFftSize can give. This allocates no window.
absl::StatusOr<int64_t> EstimateFftSize(const Framing& framing, int64_t tap_count,
                                        const StreamLimits& limits);

// The window and hop for a stream whose first filter has this many taps.
absl::StatusOr<Segmentation> ChooseSegmentation(const Framing& framing, int64_t tap_count,
                                                const StreamLimits& limits);

// The FFT size for one filter, given the hop from ChooseSegmentation.
absl::StatusOr<int64_t> ChooseFftSize(const Framing& framing, int64_t hop, int64_t tap_count,
                                      const StreamLimits& limits);

}  // namespace faltung::session
