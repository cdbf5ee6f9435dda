// The unit in which a chart states times.

#pragma once

namespace faltung::plot {

struct TimeUnit {
  // The unit that suits times of up to `taps`. Without a sample rate, times are in taps.
  static TimeUnit For(double taps, double sample_rate_hz);

  const char* name;
  const char* symbol;
  double per_tap;
};

}  // namespace faltung::plot
