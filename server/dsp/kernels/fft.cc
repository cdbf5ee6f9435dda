#include "server/dsp/kernels/fft.h"

#include <fftw3.h>

#include <algorithm>
#include <condition_variable>
#include <limits>
#include <mutex>
#include <utility>
#include <vector>

#include "server/dsp/memory/buffer.h"

namespace faltung::dsp {
namespace {

// Measured plans take seconds to make, and gain little at the sizes that the engine uses.
constexpr unsigned kFlags = FFTW_ESTIMATE | FFTW_DESTROY_INPUT;

template <typename T>
struct Fftw;

template <>
struct Fftw<float> {
  using Plan = fftwf_plan;
  using Complex = fftwf_complex;
  static constexpr auto kPlanFromReal = fftwf_plan_dft_r2c_1d;
  static constexpr auto kPlanToReal = fftwf_plan_dft_c2r_1d;
  static constexpr auto kRunFromReal = fftwf_execute_dft_r2c;
  static constexpr auto kRunToReal = fftwf_execute_dft_c2r;
  static constexpr auto kDestroy = fftwf_destroy_plan;
};

template <>
struct Fftw<double> {
  using Plan = fftw_plan;
  using Complex = fftw_complex;
  static constexpr auto kPlanFromReal = fftw_plan_dft_r2c_1d;
  static constexpr auto kPlanToReal = fftw_plan_dft_c2r_1d;
  static constexpr auto kRunFromReal = fftw_execute_dft_r2c;
  static constexpr auto kRunToReal = fftw_execute_dft_c2r;
  static constexpr auto kDestroy = fftw_destroy_plan;
};

// Of FFTW's calls, only those that run a plan are thread-safe.
class Planner {
 public:
  static Planner& Get() {
    static auto* const kPlanner = new Planner;
    return *kPlanner;
  }

  template <typename Make>
  void* Plan(Make make) {
    std::unique_lock lock(mutex_);
    freed_.wait(lock, [this] { return !is_busy_; });
    is_busy_ = true;
    lock.unlock();
    void* plan = make();
    lock.lock();
    Release(lock);
    return plan;
  }

  // If another thread is in FFTW, that thread destroys the plan when it is done.
  void Destroy(FftPlan plan) {
    std::unique_lock lock(mutex_);
    unwanted_.push_back(std::move(plan));
    if (!std::exchange(is_busy_, true)) Release(lock);
  }

 private:
  void Release(std::unique_lock<std::mutex>& lock) {
    while (!unwanted_.empty()) {
      std::vector<FftPlan> plans = std::exchange(unwanted_, {});
      lock.unlock();
      plans.clear();
      lock.lock();
    }
    is_busy_ = false;
    freed_.notify_one();
  }

  std::mutex mutex_;
  std::condition_variable freed_;
  bool is_busy_ = false;
  std::vector<FftPlan> unwanted_;
};

template <typename T>
auto* AsComplex(T* values) {
  return reinterpret_cast<typename Fftw<T>::Complex*>(values);
}

template <typename T>
auto AsPlan(const FftPlan& plan) {
  return static_cast<typename Fftw<T>::Plan>(plan.get());
}

// Calls `make(size, in, out)` under the lock. An estimated plan notes how its arrays are aligned
// and that they are distinct, but does not touch them, so short ones stand in for any size.
template <typename T, typename Make>
FftPlan MakePlan(int64_t size, Make make) {
  Buffer<T> in(2);
  Buffer<T> out(2);
  const auto destroy = [](void* plan) {
    Planner::Get().Destroy({plan, [](void* unwanted) {
                              Fftw<T>::kDestroy(static_cast<typename Fftw<T>::Plan>(unwanted));
                            }});
  };
  return {Planner::Get().Plan([&] { return make(static_cast<int>(size), in.data(), out.data()); }),
          destroy};
}

int64_t LargestPrimeFactor(int64_t n) {
  for (int64_t factor = 2; factor * factor <= n; ++factor) {
    while (n % factor == 0 && n > factor) n /= factor;
  }
  return n;
}

}  // namespace

template <typename T>
RealFft<T>::RealFft(int64_t size)
    : size_(size),
      forward_(MakePlan<T>(size,
                           [](int n, T* samples, T* bins) {
                             return Fftw<T>::kPlanFromReal(n, samples, AsComplex(bins), kFlags);
                           })),
      inverse_(MakePlan<T>(size, [](int n, T* bins, T* samples) {
        return Fftw<T>::kPlanToReal(n, AsComplex(bins), samples, kFlags);
      })) {}

// FFTW turns a large prime factor into a convolution of a few times its size.
template <typename T>
int64_t RealFft<T>::BytesFor(int64_t size) {
  constexpr int64_t kPlannerBytes = 256 << 10;
  return kPlannerBytes + (4 * size + 32 * LargestPrimeFactor(size)) * sizeof(T);
}

template <typename T>
int64_t RealFft<T>::ScratchBytesFor(int64_t size) {
  return (size + 12 * LargestPrimeFactor(size)) * sizeof(T);
}

template <typename T>
void RealFft<T>::Forward(T* samples, T* bins) const {
  Fftw<T>::kRunFromReal(AsPlan<T>(forward_), samples, AsComplex(bins));
}

template <typename T>
void RealFft<T>::Inverse(T* bins, T* samples) const {
  Fftw<T>::kRunToReal(AsPlan<T>(inverse_), AsComplex(bins), samples);
}

int64_t FastFftSize(int64_t minimum) {
  int64_t best = std::numeric_limits<int64_t>::max();
  for (int64_t fives = 2; fives <= 2 * minimum; fives *= 5) {
    for (int64_t threes = fives; threes <= 2 * minimum; threes *= 3) {
      int64_t size = threes;
      while (size < minimum) size *= 2;
      best = std::min(best, size);
    }
  }
  return best;
}

bool IsSlowToPlan(int64_t size) { return LargestPrimeFactor(size) > 10'000; }

template class RealFft<float>;
template class RealFft<double>;

}  // namespace faltung::dsp
