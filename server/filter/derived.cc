#include "server/filter/derived.h"

#include <algorithm>
#include <array>
#include <optional>
#include <string>
#include <utility>

#include "server/base/errors.h"
#include "server/base/waiting.h"
#include "server/dsp/rates/phase_matrix.h"
#include "server/dsp/rates/resample.h"

namespace faltung::filter {
namespace {

// The last size stands for whole files.
constexpr std::array kUsualChunkFrames = {128, 256, 441, 480, 512, 65536};
// Only the default spectra are prepared for a shorter filter, whose spectra are quick to make, and
// for a larger one, whose spectra would push many others out of the cache.
constexpr int64_t kMinPreparedTaps = 32768;
constexpr int64_t kMaxPreparedValues = int64_t{1} << 22;

// FFTW makes one plan at a time in a process. Waiting here blocks no thread.
Semaphore& FftPlanner() {
  static Semaphore planner(1);
  return planner;
}

std::string NameOf(const dsp::RateChange& rate) {
  return fmt::format("{}/{} from {}", rate.up, rate.down, rate.phase);
}

// For a value that is constructed from the taps and from `cut`, in the precision T.
template <template <typename> typename Part, typename T, typename Cut>
Task<std::shared_ptr<const Part<T>>> PartOf(const LoadedFilter& filter, std::string_view name,
                                            const Cut& cut) {
  return filter.Derive<Part<T>>(fmt::format("f{} {}", 8 * sizeof(T), name),
                                Part<T>::BytesFor(*filter.taps, cut), "the filter's spectra",
                                [&] { return Part<T>(*filter.taps, cut); });
}

// For derived taps, from which further values can be derived.
template <typename Make>
Task<LoadedFilter> WithTaps(LoadedFilter filter, std::string name, int64_t bytes,
                            std::string_view purpose, Make make) {
  CO_ASSIGN_OR_RETURN(filter.taps, co_await filter.Derive<dsp::Taps>(name, bytes, purpose, make));
  filter.key = filter.KeyOf(name);
  co_return std::move(filter);
}

}  // namespace

Task<LoadedFilter> Resample(const LoadedFilter& filter, double sample_rate_hz,
                            const FilterLimits& limits) {
  const FilterInfo& info = filter.info;
  const int64_t max_taps = std::min(limits.max_taps, limits.max_values / info.channel_count);
  const std::optional<dsp::Resampling> resampling =
      dsp::PlanResampling(info.tap_count, info.sample_rate_hz, sample_rate_hz, max_taps);
  if (!resampling) {
    co_return Invalid(
        "resampling the {} taps of {} from {} Hz to {} Hz would take more than the {} taps per "
        "channel that this server allows ({}); register a filter at the stream's rate",
        info.tap_count, Mention(info), info.sample_rate_hz, sample_rate_hz, max_taps,
        max_taps == limits.max_taps ? "--max-taps" : "--max-filter-values");
  }
  Task<LoadedFilter> resample =
      WithTaps(filter, fmt::format("at {} Hz", sample_rate_hz),
               dsp::BytesToResample(*filter.taps, *resampling), "resampling the filter",
               [&] { return dsp::Resample(*filter.taps, *resampling); });
  CO_ASSIGN_OR_RETURN(LoadedFilter resampled, co_await resample);
  resampled.lead = resampling->lead;
  co_return std::move(resampled);
}

template <typename T>
Task<dsp::Spectra<T>> SpectraOf(const LoadedFilter& filter, const dsp::Plan& plan) {
  dsp::Spectra<T> spectra = {plan};
  if (plan.direct_taps > 0) {
    const std::string name = fmt::format("direct up to {}", plan.direct_taps);
    CO_ASSIGN_OR_RETURN(spectra.direct,
                        co_await PartOf<dsp::DirectTaps, T>(filter, name, plan.direct_taps));
  }
  for (const dsp::LevelPlan& level : plan.levels) {
    const std::string name = fmt::format("blocks of {} up to {}", level.block, level.end);
    CO_ASSIGN_OR_RETURN(auto partitions, co_await PartOf<dsp::Partitions, T>(filter, name, level));
    spectra.levels.push_back(std::move(partitions));
  }
  co_return std::move(spectra);
}

Task<> PrepareUsualSpectra(const LoadedFilter& filter) {
  if (filter.info.is_bank()) co_return absl::OkStatus();  // They depend on the scene's rate.
  const dsp::Plan default_plan = dsp::ChoosePlan(filter.tap_count(), {});
  CO_ASSIGN_OR_RETURN(const auto spectra, co_await SpectraOf<float>(filter, default_plan));
  if (filter.tap_count() < kMinPreparedTaps || filter.info.value_count() > kMaxPreparedValues) {
    co_return absl::OkStatus();
  }
  for (const int64_t frames : kUsualChunkFrames) {
    const dsp::Plan plan = dsp::ChoosePlan(filter.tap_count(), {frames, true});
    // If there is no memory for these spectra now, the first stream that needs them makes them.
    (co_await SpectraOf<float>(filter, plan)).IgnoreError();
  }
  co_return absl::OkStatus();
}

template <typename T>
Task<std::shared_ptr<const dsp::WholeSpectrum<T>>> WholeSpectrumOf(const LoadedFilter& filter,
                                                                   int64_t fft_size) {
  using Fft = dsp::RealFft<T>;
  using Spectrum = dsp::WholeSpectrum<T>;
  // The FFT plan depends on no taps, so all filters share it.
  const std::string name = fmt::format("f{} FFT {}", 8 * sizeof(T), fft_size);
  const MemoryRequest request = {Fft::BytesFor(fft_size), "the framing's FFT plan", filter.payer};
  Task<Fft> plan = FftPlanner().Run(Defer<Fft>([&] { return Fft(fft_size); }));
  CO_ASSIGN_OR_RETURN(const auto fft, co_await filter.cache->Get(name, request, std::move(plan)));

  // `fft` carries this tenant's charge, which the cached spectrum must not keep.
  const auto make = [&] { return Spectrum(*filter.taps, filter.cache->Find<Fft>(name)); };
  const int64_t bytes = Spectrum::BytesFor(*filter.taps, fft_size);
  CO_ASSIGN_OR_RETURN(auto spectrum,
                      co_await filter.Derive<Spectrum>(name, bytes, "the filter's spectrum", make));
  co_return WithCharge(std::move(spectrum), fft);
}

Task<LoadedFilter> SplitIntoPhases(const LoadedFilter& filter, const dsp::RateChange& rate) {
  return WithTaps(filter, "phases " + NameOf(rate), dsp::BytesOfPhases(*filter.taps, rate),
                  "the filter's phases", [&] { return dsp::SplitIntoPhases(*filter.taps, rate); });
}

template <typename T>
Task<std::shared_ptr<const dsp::Branches<T>>> BranchesOf(const LoadedFilter& filter,
                                                         const dsp::BranchCut& cut) {
  return PartOf<dsp::Branches, T>(filter, (cut.is_head ? "head " : "branches ") + NameOf(cut.rate),
                                  cut);
}

template <typename T>
Task<std::shared_ptr<const dsp::BankSpectra<T>>> BankSpectraOf(const LoadedFilter& bank,
                                                               const dsp::ResponseFormat& format) {
  using Spectra = dsp::BankSpectra<T>;
  return bank.Derive<Spectra>(
      fmt::format("f{} {} taps at {} Hz", 8 * sizeof(T), format.tap_count, format.sample_rate_hz),
      Spectra::BytesFor(bank.AsBank(), format), "the bank's spectra",
      [&] { return Spectra(bank.AsBank(), format); });
}

template Task<std::shared_ptr<const dsp::BankSpectra<float>>> BankSpectraOf(
    const LoadedFilter&, const dsp::ResponseFormat&);
template Task<std::shared_ptr<const dsp::BankSpectra<double>>> BankSpectraOf(
    const LoadedFilter&, const dsp::ResponseFormat&);
template Task<dsp::Spectra<float>> SpectraOf(const LoadedFilter&, const dsp::Plan&);
template Task<dsp::Spectra<double>> SpectraOf(const LoadedFilter&, const dsp::Plan&);
template Task<std::shared_ptr<const dsp::WholeSpectrum<float>>> WholeSpectrumOf(const LoadedFilter&,
                                                                                int64_t);
template Task<std::shared_ptr<const dsp::WholeSpectrum<double>>> WholeSpectrumOf(
    const LoadedFilter&, int64_t);
template Task<std::shared_ptr<const dsp::Branches<float>>> BranchesOf(const LoadedFilter&,
                                                                      const dsp::BranchCut&);
template Task<std::shared_ptr<const dsp::Branches<double>>> BranchesOf(const LoadedFilter&,
                                                                       const dsp::BranchCut&);

}  // namespace faltung::filter
