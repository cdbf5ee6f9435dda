// zita-convolver as a peer: mono, with no latency, and waiting for its own threads.

#pragma once

#include <sched.h>
#include <zita-convolver.h>

#include <algorithm>
#include <chrono>
#include <span>
#include <stdexcept>
#include <thread>
#include <vector>

namespace faltung::testing {

struct ZitaSettings {
  uint32_t min_partition;  // Also how much it takes at a time.
  uint32_t max_partition;
  bool vector_mode;
};

// All settings that answer a chunk of this size at once, less those that are plainly hopeless.
inline std::vector<ZitaSettings> ZitaCandidates(int64_t tap_count, int64_t chunk) {
  std::vector<ZitaSettings> candidates;
  for (uint32_t least = Convproc::MINPART; least <= Convproc::MAXPART; least *= 2) {
    if (chunk % least != 0 || 16 * least < std::min({chunk, tap_count, int64_t{65536}})) continue;
    for (uint32_t most = least; most <= Convproc::MAXPART; most *= 2) {
      if (tap_count / most > 512 || (most > least && most > tap_count)) continue;
      candidates.push_back({least, most, false});
      candidates.push_back({least, most, true});
    }
  }
  return candidates;
}

class ZitaRig {
 public:
  // Every channel gets the same taps, which they share.
  ZitaRig(std::vector<float> taps, int channels, ZitaSettings settings)
      : channels_(channels), quantum_(settings.min_partition) {
    zita_.set_options(Convproc::OPT_FFTW_MEASURE |
                      (settings.vector_mode ? Convproc::OPT_VECTOR_MODE : 0));
    const auto size = static_cast<int>(taps.size());
    int error =
        zita_.configure(channels, channels, size, quantum_, quantum_, settings.max_partition, 0);
    error |= zita_.impdata_create(0, 0, 1, taps.data(), 0, size);
    for (int c = 1; c < channels; ++c) error |= zita_.impdata_link(0, 0, c, c);
    if ((error | zita_.start_process(0, SCHED_OTHER)) != 0) {
      throw std::runtime_error("zita-convolver refuses its settings");
    }
    // It has no way to wait until its threads run, and loses a partition if they start mid-stream.
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }

  ~ZitaRig() {
    zita_.stop_process();
    while (!zita_.check_stop()) std::this_thread::yield();
  }

  // Interleaved.
  void Process(std::span<const float> in, float* out) {
    for (size_t at = 0; at < in.size(); at += quantum_ * channels_) {
      for (size_t c = 0; c < channels_; ++c) Copy(&in[at + c], channels_, zita_.inpdata(c), 1);
      zita_.process(true);
      for (size_t c = 0; c < channels_; ++c) Copy(zita_.outdata(c), 1, out + at + c, channels_);
    }
  }

 private:
  void Copy(const float* from, size_t from_step, float* to, size_t to_step) const {
    if (channels_ == 1) {
      std::copy_n(from, quantum_, to);
      return;
    }
    for (size_t i = 0; i < quantum_; ++i) to[i * to_step] = from[i * from_step];
  }

  Convproc zita_;
  size_t channels_;
  size_t quantum_;
};

}  // namespace faltung::testing
