// CPU time per sample of one stream, from bytes in to bytes out.

#include <benchmark/benchmark.h>

#include "server/dsp/partitioned/plan.h"
#include "tests/bench/stream_rig.h"

namespace faltung::testing {
namespace {

void ReportPerSample(benchmark::State& state, int64_t samples_per_iteration) {
  state.counters["per_sample"] = {
      static_cast<double>(samples_per_iteration),
      benchmark::Counter::kIsIterationInvariantRate | benchmark::Counter::kInvert};
}

void Mono(benchmark::State& state) {
  const int64_t tap_count = state.range(0);
  const int64_t chunk = state.range(1);
  StreamHarness harness;
  harness.Add({.name = "h"}, BenchTaps(tap_count));
  StreamRig rig(harness, "h", 1, chunk);
  const Signal noise = Random(1).Noise(chunk);
  const std::vector<float> in(noise.begin(), noise.end());
  std::vector<float> out(chunk);
  const dsp::FlushDenormals flush;  // As on an event loop.
  while (state.KeepRunning()) rig.Process(in, out.data());
  ReportPerSample(state, chunk);
  state.SetLabel(dsp::ChoosePlan(tap_count, {chunk, true}).ToString());
}

BENCHMARK(Mono)
    ->ArgNames({"taps", "chunk"})
    ->Args({64, 256})
    ->Args({512, 128})
    ->Args({512, 4096})
    ->Args({4096, 256})
    ->Args({65536, 128})
    ->Args({65536, 1024})
    ->Args({144000, 256})
    ->Args({480000, 64})
    ->Args({480000, 1024})
    ->Args({144000, 65536});

// A mono source through a pair of 512 taps, switched and faded in every chunk of 10 ms.
void HeadTracking(benchmark::State& state) {
  constexpr int64_t kChunk = 480;
  StreamHarness harness;
  harness.Add({.name = "0", .channel_count = 2}, Random(0).Noise(1024));
  harness.Add({.name = "1", .channel_count = 2}, Random(1).Noise(1024));
  TestStream stream = Must(harness.Open({.filter = "0", .chunk_frames_hint = kChunk}));
  const Bytes in = Encode(Random(2).Noise(kChunk), dsp::SampleFormat::kF32);
  const std::array chunk = {std::span(in)};
  Bytes out(2 * in.size());
  session::Stream& session = stream.stream();
  for (int i = 1; state.KeepRunning(); ++i) {
    Must(session.QueueSwitch({std::to_string(i % 2), kChunk}, Fetch::kMayWait));
    while (session.has_work()) Must(session.Work(out));
    session.Push(chunk);
    while (session.has_work()) Must(session.Work(out));
  }
  ReportPerSample(state, 2 * kChunk);
}

BENCHMARK(HeadTracking);

}  // namespace
}  // namespace faltung::testing

BENCHMARK_MAIN();
