// Tells by their values what runs along a table beside the taps, or in place of them: an index or a
// time, a frequency, or levels in dB.

#pragma once

#include "client/filters/table/series.h"

namespace faltung::filters {

// Whether `axis` counts up in equal steps, apart from the rounding of its digits.
bool CountsUpEvenly(const Series& axis);

// Whether `axis` is the frequency at which `values` were taken. Ask this before CountsUpEvenly,
// since frequencies may count up evenly too.
bool IsFrequencyAxis(const Series& axis, const Series& values);

// Whether the values are never negative, stay at 1 for a while, and come near 0. Symmetric values
// do not count, since they may be a window.
bool LooksLikeMagnitudes(const Series& values);

// Whether the values are levels below full scale, or sound pressure levels.
bool LooksLikeDecibels(const Series& values);

}  // namespace faltung::filters
