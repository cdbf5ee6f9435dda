// Tells the coefficients of an IIR filter from the channels of an FIR filter, by their values.
//
// A denominator starts with 1 and is stable, but so is a normalized minimum-phase response. What
// gives an IIR filter away is that its two halves were designed to fit each other.

#pragma once

#include <span>

#include "client/filters/table/series.h"

namespace faltung::filters {

// Whether `a` starts with 1, has feedback, and is stable.
bool MayBeDenominator(const Series& a);

// Whether `b` and `a` are beyond reasonable doubt a numerator and a denominator.
bool IsTransferFunction(const Series& b, const Series& a);

// Whether each series is b0 b1 b2 a0 a1 a2, or the same without a0. Sections usually are rows, so
// columns need stronger evidence.
bool AreSecondOrderSections(std::span<const Series> sections, Orientation orientation);

}  // namespace faltung::filters
