// What a plot treats as one response: a channel, a path of a matrix, or a whole complex filter. It
// is a view, so the filter must outlive it.

#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "client/filters/filter_data.h"

namespace faltung::plot {

// The unit in which a chart states times.
struct TimeUnit {
  // The unit that suits times of up to `taps`. Without a sample rate, times are in taps.
  static TimeUnit For(double taps, double sample_rate_hz);

  const char* name;
  const char* symbol;
  double per_tap;
};

enum class Part { kReal, kImaginary };

class ImpulseResponse {
 public:
  // The filter's responses, in the order of its channels. There is at least one.
  static std::vector<ImpulseResponse> AllOf(const filters::FilterData& filter);

  // For example "Decay, channel 1".
  std::string Title(const std::string& subject) const;

  int64_t tap_count() const { return filter_->tap_count(); }
  bool is_complex() const { return is_complex_; }
  bool is_silent() const { return scale_ == 0; }

  // 0 if the rate is unstated, or so extreme that an axis in seconds or hertz might overflow.
  double sample_rate_hz() const {
    return filter_->sample_rate_hz > 1e-30 && filter_->sample_rate_hz < 1e30
               ? filter_->sample_rate_hz
               : 0;
  }

  // The largest real or imaginary part of any tap.
  double scale() const { return scale_; }

  // A tap divided by scale(), so that sums of squares neither overflow nor vanish.
  double at(int64_t tap, Part part) const {
    if (part == Part::kImaginary) return is_complex_ ? filter_->at(tap, 1) / scale_ : 0;
    return is_silent() ? 0 : filter_->at(tap, channel_) / scale_;
  }

  double PowerAt(int64_t tap) const {
    const double real = at(tap, Part::kReal);
    const double imaginary = at(tap, Part::kImaginary);
    return real * real + imaginary * imaginary;
  }

  // The delay of the response as a whole, in taps. It is the centre of a symmetric response, which
  // may lie between two taps. Otherwise it is the first peak that is at least half as high as the
  // highest, because a reflection can be louder than the direct sound.
  double BulkDelay() const;

 private:
  ImpulseResponse(const filters::FilterData& filter, int channel);

  const filters::FilterData* filter_;
  int channel_;
  bool is_complex_ = false;
  double scale_ = 0;
};

}  // namespace faltung::plot
