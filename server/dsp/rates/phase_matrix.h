// Turns a rate change into a matrix filter with no rate change, which a Convolver can run. That is
// cheaper than dot products once the branches are long. Pure functions.
//
// To go down by 3, deal the input out to three channels, and the taps to three filters of a third
// of the length. The output is the sum of the three convolutions, each at the lower rate. In
// general, one frame of the matrix is one period, with a channel for each of its inputs and
// outputs.
//
// A period's inputs end with the newest that its first output hears, so that this output never
// waits. If a period has several inputs and several outputs, its later outputs hear a few frames of
// the next period too. The matrix leaves out those taps, which are the head of a BranchCut.

#pragma once

#include <cstdint>

#include "server/dsp/partitioned/plan.h"
#include "server/dsp/rates/rate_change.h"
#include "server/dsp/signal/routing.h"
#include "server/dsp/signal/taps.h"

namespace faltung::dsp {

// The matrix's taps. Each channel of the filter becomes period_inputs * period_outputs of them.
Taps SplitIntoPhases(const Taps& taps, const RateChange& rate);
int64_t BytesOfPhases(const Taps& taps, const RateChange& rate);

// The matrix's paths. Input c of the stream becomes period_inputs channels in a row, the oldest
// first. Each output becomes one or more runs of period_outputs channels, which are to be added up:
// a single sum over thousands of paths would gather too much rounding error.
Routing RoutePhases(const Routing& routing, const RateChange& rate);
int64_t CountPhasePaths(const Routing& routing, const RateChange& rate);

// The same chunks, counted in periods.
Chunking InPeriods(Chunking chunking, const RateChange& rate);

// By the cost model, compared with dot products. A matrix whose memory would be out of proportion
// to the taps never is.
bool IsPhaseMatrixCheaper(int64_t tap_count, const Routing& routing, const RateChange& rate,
                          Chunking chunking);

// By the cost model: the nanoseconds for a chunk that the Convolver's own estimate leaves out.
double PhaseOverhead(const Routing& matrix, int64_t periods);

}  // namespace faltung::dsp
