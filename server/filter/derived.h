// The values that are computed once from a filter's taps, and then shared through the cache. Each
// is a call of LoadedFilter::Derive. The arguments must live until the task has ended.

#pragma once

#include <cstdint>
#include <memory>

#include "server/base/task.h"
#include "server/dsp/partitioned/plan.h"
#include "server/dsp/partitioned/spectra.h"
#include "server/dsp/rates/branches.h"
#include "server/dsp/rates/rate_change.h"
#include "server/dsp/spatial/bank_spectra.h"
#include "server/dsp/textbook/textbook.h"
#include "server/filter/loaded_filter.h"

namespace faltung::filter {

// Converts a filter that states its rate, and that has not been resampled yet.
Task<LoadedFilter> Resample(const LoadedFilter& filter, double sample_rate_hz,
                            const FilterLimits& limits);

template <typename T>
Task<dsp::Spectra<T>> SpectraOf(const LoadedFilter& filter, const dsp::Plan& plan);

// Computes the float spectra for the usual chunk sizes, so that the first streams find them cached.
Task<> PrepareUsualSpectra(const LoadedFilter& filter);

// The spectrum for `framing`.
template <typename T>
Task<std::shared_ptr<const dsp::WholeSpectrum<T>>> WholeSpectrumOf(const LoadedFilter& filter,
                                                                   int64_t fft_size);

// The two forms that a rate change uses: a phase matrix, and branches for dot products.
Task<LoadedFilter> SplitIntoPhases(const LoadedFilter& filter, const dsp::RateChange& rate);
template <typename T>
Task<std::shared_ptr<const dsp::Branches<T>>> BranchesOf(const LoadedFilter& filter,
                                                         const dsp::BranchCut& cut);

// A bank's responses for all directions.
template <typename T>
Task<std::shared_ptr<const dsp::BankSpectra<T>>> BankSpectraOf(const LoadedFilter& bank,
                                                               const dsp::ResponseFormat& format);

}  // namespace faltung::filter
