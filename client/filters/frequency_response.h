// A filter's frequency response, for plots and messages. It uses kissfft, because linking FFTW
// would put the client under the GPL.

#ifndef FALTUNG_CLIENT_FILTERS_FREQUENCY_RESPONSE_H_
#define FALTUNG_CLIENT_FILTERS_FREQUENCY_RESPONSE_H_

#include <vector>

#include "client/filters/filter_data.h"

namespace faltung::filters {

// One channel's gain, at evenly spaced frequencies from 0 to half the sample rate, both included.
std::vector<double> MagnitudeResponse(const FilterData& filter, int channel);

// The most that any channel amplifies a sine by. For a complex filter: a complex one.
double PeakGain(const FilterData& filter);

double PeakTap(const FilterData& filter);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_FREQUENCY_RESPONSE_H_
