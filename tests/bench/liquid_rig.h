// liquid-dsp's rate changers, behind the interface of StreamRig. Each takes a pair of channels as
// complex samples with real taps, which is how it handles I/Q, and its cheapest way for stereo.

#pragma once

// liquid.h uses std::complex if that has been included.
// clang-format off
#include <complex>
#include <liquid/liquid.h>
// clang-format on

#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <vector>

namespace faltung::testing {

class LiquidRig {
 public:
  LiquidRig(std::vector<float> taps, unsigned up, unsigned down) : up_(up), down_(down) {
    const auto size = static_cast<unsigned>(taps.size());
    if (up == 1) {
      Use(firdecim_crcf_create(down, taps.data(), size), firdecim_crcf_execute_block,
          firdecim_crcf_destroy);
    } else if (down == 1) {
      Use(firinterp_crcf_create(up, taps.data(), size), firinterp_crcf_execute_block,
          firinterp_crcf_destroy);
    } else {
      // It takes 2 m taps for each branch, and leaves out one more at the end. So the caller's last
      // tap must be zero, or liquid-dsp would need branches that are two taps longer.
      const unsigned m = (size - 1) / (2 * up);
      Use(rresamp_crcf_create(up, down, m, taps.data()), rresamp_crcf_execute_block,
          rresamp_crcf_destroy);
    }
  }

  // `in` must be a multiple of `down` frames. Gives the number of samples in `out`.
  int64_t Process(std::span<const float> in, float* out) {
    const auto periods = static_cast<unsigned>(in.size() / 2 / down_);
    execute_(reinterpret_cast<Complex*>(const_cast<float*>(in.data())), periods,
             reinterpret_cast<Complex*>(out));
    return int64_t{2} * periods * up_;
  }

 private:
  using Complex = std::complex<float>;

  template <typename Object, typename Execute, typename Destroy>
  void Use(Object* object, Execute execute, Destroy destroy) {
    execute_ = [owner = std::shared_ptr<Object>(object, destroy), execute](
                   Complex* in, unsigned periods, Complex* out) {
      execute(owner.get(), in, periods, out);
    };
  }

  unsigned up_;
  unsigned down_;
  std::function<void(Complex*, unsigned, Complex*)> execute_;
};

}  // namespace faltung::testing
