// Tells by their values what runs along a table beside the taps, or in place of them: an index or a
// time, a frequency, or levels in dB.

#ifndef FALTUNG_CLIENT_FILTERS_TABLE_AXES_H_
#define FALTUNG_CLIENT_FILTERS_TABLE_AXES_H_

#include "client/filters/table/series.h"

namespace faltung::filters {

// Whether it counts up in equal steps, as far as the rounding of its digits lets one see.
bool CountsUpEvenly(const Series& axis);

// Whether `axis` is the frequency at which `values` were taken. It is asked first, since a
// frequency may count up evenly too.
bool IsFrequencyAxis(const Series& axis, const Series& values);

// Whether these are never negative, and have a stretch at 1 and one near 0. A window does too, but
// that is symmetric.
bool LooksLikeMagnitudes(const Series& values);

// Whether these are levels below full scale, or sound pressure levels.
bool LooksLikeDecibels(const Series& values);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_TABLE_AXES_H_
