// The in-process measurements of scripts/bench. Each prints one JSON object.
//
//   engine-probe zita TAPS CHUNK CHANNELS       Faltung and zita-convolver, in turns
//   engine-probe cost TAPS CHUNK [TAPS CHUNK]   Faltung on several cells, in turns
//   engine-probe turns TAPS CHUNK COUNT         One convolver, and so many that take turns
//   engine-probe peaks TAPS CHUNK STREAMS STEP  Rounds of a chunk for each stereo stream. A STEP of
//                                               1 staggers the streams, and 0 does not

#include <algorithm>
#include <deque>
#include <iostream>
#include <nlohmann/json.hpp>
#include <numbers>
#include <numeric>

#include "server/dsp/partitioned/convolver.h"
#include "tests/bench/stream_rig.h"
#include "tests/bench/zita_rig.h"

namespace faltung::testing {
namespace {

using Json = nlohmann::json;

constexpr int kRounds = 7;
constexpr int64_t kRoundFrames = 1 << 21;

double Percentile(std::vector<double> values, double share) {
  std::sort(values.begin(), values.end());
  return values[static_cast<size_t>(share * static_cast<double>(values.size() - 1))];
}

dsp::Spectra<float> SpectraFor(const Signal& taps, int64_t chunk) {
  return dsp::Spectra<float>::Of({taps}, dsp::ChoosePlan(std::ssize(taps), {chunk, true}));
}

// The mono convolver alone, which like zita's copies its samples and does not check them.
class ConvolverRig {
 public:
  ConvolverRig(const dsp::Spectra<float>& spectra, int64_t tap_count, double stagger = 0)
      : history_(1, dsp::HistoryNeeded(tap_count)),
        convolver_(spectra, *dsp::Route(1, 1, 0), {.stagger = stagger}) {}

  void Process(std::span<const float> in, float* out) {
    while (!in.empty()) {
      const dsp::Planar<float> frames =
          history_.Extend(std::min(std::ssize(in), convolver_.Room()));
      std::copy_n(in.begin(), frames.frame_count, frames[0]);
      convolver_.Render(history_, {out, 0, 1, frames.frame_count});
      in = in.subspan(frames.frame_count);
      out += frames.frame_count;
    }
  }

 private:
  dsp::History<float> history_;
  dsp::Convolver<float> convolver_;
};

// Gives each chunk to the next of its convolvers, whose state has left the cache since its last.
class TurnsRig {
 public:
  TurnsRig(const dsp::Spectra<float>& spectra, int64_t tap_count, int64_t count) {
    for (int64_t i = 0; i < count; ++i) {
      rigs_.emplace_back(spectra, tap_count,
                         std::fmod(static_cast<double>(i) * std::numbers::phi, 1));
    }
  }

  void Process(std::span<const float> in, float* out) {
    rigs_[turn_++ % rigs_.size()].Process(in, out);
  }

 private:
  std::deque<ConvolverRig> rigs_;
  size_t turn_ = 0;
};

// Feeds a rig a loop of noise.
class Feeder {
 public:
  Feeder(int64_t chunk, int channels) : chunk_(chunk), samples_(chunk * channels) {
    const Signal noise = Random(1).Noise(dsp::RoundUp(16384, samples_));
    in_.assign(noise.begin(), noise.end());
    out_.resize(samples_);
  }

  // Gives CPU nanoseconds per sample.
  template <typename Rig>
  double Time(Rig& rig, int64_t frames) {
    const int64_t chunks = dsp::CeilDiv(frames, chunk_);
    const double start = CpuNanoseconds();
    for (int64_t i = 0; i < chunks; ++i) {
      rig.Process(std::span(in_).subspan(at_, samples_), out_.data());
      at_ = at_ + samples_ == std::ssize(in_) ? 0 : at_ + samples_;
    }
    return (CpuNanoseconds() - start) / static_cast<double>(chunks * samples_);
  }

  Signal last_output() const { return {out_.begin(), out_.end()}; }

 private:
  int64_t chunk_;
  int64_t samples_;
  std::vector<float> in_;
  std::vector<float> out_;
  int64_t at_ = 0;
};

// Each candidate gets a short run, and the best few a longer one.
ZitaSettings BestZitaSettings(const std::vector<float>& taps, int64_t chunk, int channels) {
  std::vector<std::pair<double, ZitaSettings>> timed;
  for (const ZitaSettings& settings : ZitaCandidates(std::ssize(taps), chunk)) {
    timed.emplace_back(0, settings);
  }
  for (const int64_t frames : {kRoundFrames / 32, kRoundFrames / 4}) {
    for (auto& [cost, settings] : timed) {
      ZitaRig zita(taps, channels, settings);
      Feeder feeder(chunk, channels);
      cost = std::min(
          {feeder.Time(zita, frames), feeder.Time(zita, frames), feeder.Time(zita, frames)});
    }
    std::sort(timed.begin(), timed.end(), [](auto& a, auto& b) { return a.first < b.first; });
    timed.resize(std::min<size_t>(4, timed.size()));
  }
  return timed.front().second;
}

Json AgainstZita(int64_t tap_count, int64_t chunk, int channels) {
  const Signal taps = BenchTaps(tap_count);
  StreamHarness harness;
  harness.Add({.name = "h"}, taps);
  StreamRig faltung(harness, "h", channels, chunk);
  const std::vector<float> float_taps(taps.begin(), taps.end());
  const ZitaSettings settings = BestZitaSettings(float_taps, chunk, channels);
  ZitaRig zita(float_taps, channels, settings);

  ConvolverRig convolver(SpectraFor(taps, chunk), tap_count);

  std::array feeders = {Feeder(chunk, 1), Feeder(chunk, channels), Feeder(chunk, channels)};
  std::array<std::vector<double>, 3> costs;
  for (int round = 0; round < kRounds; ++round) {
    costs[0].push_back(feeders[0].Time(convolver, kRoundFrames));
    costs[1].push_back(feeders[1].Time(faltung, kRoundFrames));
    costs[2].push_back(feeders[2].Time(zita, kRoundFrames));
  }
  const auto difference = [&](int i) {
    return ErrorDb(feeders[i].last_output(), feeders[2].last_output());
  };
  return {{"engine_ns", Percentile(costs[0], 0.5)},
          {"stream_ns", Percentile(costs[1], 0.5)},
          {"zita_ns", Percentile(costs[2], 0.5)},
          {"plan", dsp::ChoosePlan(tap_count, {chunk, true}).ToString()},
          {"zita_partitions", {settings.min_partition, settings.max_partition}},
          {"difference_db", std::max(difference(1), difference(channels == 1 ? 0 : 1))}};
}

Json Costs(const std::vector<int64_t>& cells) {
  StreamHarness harness;
  std::deque<std::pair<StreamRig, Feeder>> rigs;
  for (size_t i = 0; i + 1 < cells.size(); i += 2) {
    harness.Add({.name = "h"}, BenchTaps(cells[i]));
    rigs.emplace_back(StreamRig(harness, "h", 1, cells[i + 1]), Feeder(cells[i + 1], 1));
  }
  std::vector<std::vector<double>> costs(rigs.size());
  for (int round = 0; round < kRounds; ++round) {
    for (size_t i = 0; i < rigs.size(); ++i) {
      costs[i].push_back(rigs[i].second.Time(rigs[i].first, kRoundFrames));
    }
  }
  Json medians;
  for (const std::vector<double>& cost : costs) medians.push_back(Percentile(cost, 0.5));
  return {{"ns", medians}};
}

Json Turns(int64_t tap_count, int64_t chunk, int64_t count) {
  const dsp::Spectra<float> spectra = SpectraFor(BenchTaps(tap_count), chunk);
  std::array rigs = {TurnsRig(spectra, tap_count, 1), TurnsRig(spectra, tap_count, count)};
  Feeder feeder(chunk, 1);
  std::array<std::vector<double>, 2> costs;
  for (int round = 0; round < kRounds; ++round) {
    for (size_t i = 0; i < rigs.size(); ++i)
      costs[i].push_back(feeder.Time(rigs[i], 4 * kRoundFrames));
  }
  return {{"ns", {Percentile(costs[0], 0.5), Percentile(costs[1], 0.5)}},
          {"plan", spectra.plan.ToString()}};
}

Json Peaks(int64_t tap_count, int64_t chunk, int64_t stream_count, int64_t step) {
  StreamHarness harness;
  harness.Add({.name = "h", .channel_count = 2}, BenchTaps(2 * tap_count));
  std::deque<StreamRig> rigs;
  for (int64_t i = 0; i < stream_count; ++i) rigs.emplace_back(harness, "h", 2, chunk, i * step);
  Feeder feeder(chunk, 2);
  std::vector<double> rounds(std::max<int64_t>(2000, 50'000 / stream_count));
  for (double& microseconds : rounds) {
    for (StreamRig& rig : rigs) {
      microseconds += feeder.Time(rig, chunk) * static_cast<double>(2 * chunk) / 1000;
    }
  }
  return {
      {"mean_us", std::reduce(rounds.begin(), rounds.end()) / static_cast<double>(rounds.size())},
      {"p99_us", Percentile(rounds, 0.99)},
      {"p999_us", Percentile(rounds, 0.999)},
      {"max_us", Percentile(rounds, 1)}};
}

Json Probe(const std::string& kind, const std::vector<int64_t>& numbers) {
  const dsp::FlushDenormals flush;  // As on an event loop. zita's threads inherit it.
  if (kind == "zita")
    return AgainstZita(numbers.at(0), numbers.at(1), static_cast<int>(numbers.at(2)));
  if (kind == "cost") return Costs(numbers);
  if (kind == "turns") return Turns(numbers.at(0), numbers.at(1), numbers.at(2));
  if (kind == "peaks") return Peaks(numbers.at(0), numbers.at(1), numbers.at(2), numbers.at(3));
  throw std::invalid_argument("the first argument is zita, cost, turns or peaks");
}

}  // namespace
}  // namespace faltung::testing

int main(int argc, char** argv) {
  try {
    std::vector<int64_t> numbers;
    for (int i = 2; i < argc; ++i) numbers.push_back(std::stoll(argv[i]));
    std::cout << faltung::testing::Probe(argc > 1 ? argv[1] : "", numbers) << '\n';
    return 0;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
