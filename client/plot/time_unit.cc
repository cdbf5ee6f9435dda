#include "client/plot/time_unit.h"

namespace faltung::plot {

TimeUnit TimeUnit::For(double taps, double sample_rate_hz) {
  if (sample_rate_hz == 0) return {"taps", "taps", 1};
  const double seconds = taps / sample_rate_hz;
  if (seconds >= 1) return {"seconds", "s", 1 / sample_rate_hz};
  if (seconds >= 1e-4) return {"milliseconds", "ms", 1e3 / sample_rate_hz};
  return {"microseconds", "µs", 1e6 / sample_rate_hz};
}

}  // namespace faltung::plot
