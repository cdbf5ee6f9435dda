#include "client/filters/algebra/algebra.h"

#include <algorithm>
#include <cmath>
#include <complex>

#include "client/common/parallel.h"
#include "client/common/terminal.h"

namespace faltung::filters {
namespace {

// The relative error that cutting a recursive stage may cause, which is 0.02 dB.
constexpr double kTolerance = 0.002;
// That of a response which is not final. A sum may cancel most of it, and later cuts add theirs.
constexpr double kBranchTolerance = kTolerance / 100;
constexpr size_t kMaxStages = 500;
// All work together may make this many times the values of the largest filter, and a million more.
constexpr int64_t kMaxWorkInFilters = 4;
constexpr int64_t kSpareWork = 1 << 20;

template <typename T>
std::vector<T> WithoutPlaces(const std::vector<Stage<T>>& stages) {
  std::vector<T> values;
  values.reserve(stages.size());
  for (const Stage<T>& stage : stages) values.push_back(stage->first);
  return values;
}

// Whether the two differ in no more than their gain and their delay.
bool HaveSameStages(const Response& a, const Response& b) {
  return a.firs == b.firs && a.sections == b.sections && a.curves == b.curves;
}

// The response of the curves and the sections, which is cut where its ringing has died away.
absl::StatusOr<std::vector<double>> Ringing(const Response& response, double rate_hz,
                                            double tolerance, int64_t max_taps) {
  std::vector<double> taps = {1};
  const std::vector<Curve> curves = WithoutPlaces(response.curves);
  if (!curves.empty()) {
    ASSIGN_OR_RETURN(
        taps, Prefixed(response.curves.back()->second, FollowCurves(curves, rate_hz, max_taps)));
  }
  double least_db = 0;
  for (const Curve& curve : curves)
    least_db += std::ranges::min_element(curve, {}, &Curve::value_type::second)->second;
  auto cut =
      ApplySections(WithoutPlaces(response.sections), taps, tolerance * std::pow(10, least_db / 20),
                    kLowestAudibleHz / rate_hz, max_taps);
  if (cut) return *std::move(cut);
  const Stage<Section> slowest =
      std::ranges::max(response.sections, {},
                       [](const Stage<Section>& stage) { return stage->first.time_constant; });
  return Misfit(
      "{}this filter rings for more than the {} taps that the server allows; lower its Q or raise "
      "its frequency",
      slowest->second, max_taps);
}

}  // namespace

void Response::Append(const Response& next) {
  gain *= next.gain;
  delay += next.delay;
  firs.insert(firs.end(), next.firs.begin(), next.firs.end());
  sections.insert(sections.end(), next.sections.begin(), next.sections.end());
  curves.insert(curves.end(), next.curves.begin(), next.curves.end());
}

int64_t Response::End() const {
  int64_t end = delay;
  for (const auto& fir : firs) end += std::ssize(fir->first) - 1;
  return end;
}

Response Fir(std::vector<double> taps) {
  if (taps.size() == 1) return {.gain = taps[0]};
  return {.firs = {MakeStage(std::move(taps))}};
}

std::vector<Channel> Inputs(int count) {
  std::vector<Channel> inputs(count);
  for (int input = 0; input < count; ++input) inputs[input][input] = {};
  return inputs;
}

absl::StatusOr<Response> Algebra::Delay(double frames) const {
  if (frames < 0) return BadInput("a delay cannot be negative");
  if (frames < static_cast<double>(limits_.max_taps))
    return Response{.delay = std::llround(frames)};
  return Misfit("a delay of {:g} frames is beyond the {} taps that the server allows", frames,
                limits_.max_taps);
}

absl::StatusOr<Response> Algebra::Convert(const Response& response, double from_hz) {
  const bool is_gain = response.delay == 0 && response.stage_count() == 0;
  if (is_gain || from_hz == 0 || rate_hz_ == 0 || from_hz == rate_hz_) return response;
  if (!resample_) return Misfit("the taps are for {} Hz, and not for {} Hz", from_hz, rate_hz_);
  ASSIGN_OR_RETURN(std::vector<double> taps,
                   TapsOf(response, from_hz, kBranchTolerance, limits_.max_taps));
  // Only resampling can delay by a fraction of a frame. For the same reason, early taps get more
  // zeros before them until they are nearly a whole number of frames at the new rate.
  const double ratio = rate_hz_ / from_hz;
  int64_t early = std::max<int64_t>(0, -response.delay);
  const auto miss = [&] { return std::abs(std::remainder(static_cast<double>(early) * ratio, 1)); };
  for (int added = 0; added < 4096 && miss() > 1e-3; ++added) ++early;
  taps.insert(taps.begin(), early + response.delay, 0);
  ASSIGN_OR_RETURN(FilterData result,
                   resample_({.taps = std::move(taps), .sample_rate_hz = from_hz}, rate_hz_));
  RETURN_IF_ERROR(Spend(result.tap_count()));
  return Response{.gain = response.gain,
                  .delay = -result.lead - std::llround(static_cast<double>(early) * ratio),
                  .firs = {MakeStage(std::move(result.taps))}};
}

absl::Status Algebra::Apply(const Response& stage, Channel& channel) {
  if (stage.gain == 0) channel.clear();
  for (auto& [input, response] : channel) {
    response.Append(stage);
    if (response.stage_count() > kMaxStages)
      return BadInput("there are more than {} filters in a row", kMaxStages);
    // This is the size of the response's description, in values.
    RETURN_IF_ERROR(Spend(16 + 2 * static_cast<int64_t>(response.stage_count())));
    RETURN_IF_ERROR(limits_.Check(response.End() + 1 - std::min<int64_t>(0, response.delay), 0));
  }
  return absl::OkStatus();
}

absl::Status Algebra::Mix(Channel source, const Response& stage, Channel& sum) {
  RETURN_IF_ERROR(Apply(stage, source));
  for (const auto& [input, term] : source) {
    if (!sum.emplace(input, term).second) RETURN_IF_ERROR(Add(term, sum[input]));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::vector<Channel>> Algebra::Apply(const FilterData& filter,
                                                    const std::vector<Channel>& channels) {
  const auto inputs = static_cast<int>(channels.size());
  const int count = filter.channel_count;
  const bool is_matrix = filter.input_count > 0;
  if (is_matrix && count % filter.input_count != 0)
    return BadInput("{} cannot be a matrix for {}", Count(count, "channel"),
                    Count(filter.input_count, "input"));
  if (is_matrix ? inputs != filter.input_count : inputs != count && std::min(inputs, count) > 1) {
    return Misfit("it is a filter for {}, but gets {}",
                  Count(is_matrix ? filter.input_count : count, "channel"), inputs);
  }
  std::vector<Response> stages;
  for (int c = 0; c < count; ++c) {
    const Response stage = {.delay = -filter.lead, .firs = {MakeStage(filter.TapsOf(c))}};
    ASSIGN_OR_RETURN(stages.emplace_back(), filter.IsSilent(c)
                                                ? Response{.gain = 0}
                                                : Convert(stage, filter.sample_rate_hz));
  }
  const int output_count = is_matrix ? count / inputs : std::max(count, inputs);
  std::vector<Channel> outputs(output_count);
  for (int path = 0; path < std::max(count, inputs); ++path) {
    const int input = is_matrix ? path / output_count : path % inputs;
    RETURN_IF_ERROR(Mix(channels[input], stages[path % count], outputs[path % output_count]));
  }
  return outputs;
}

absl::StatusOr<FilterData> Algebra::Finish(const std::vector<Channel>& outputs, int input_count) {
  struct Path {
    int input;
    int output;
    const Response& response;
    size_t shape;  // An index into `shapes`.
  };
  std::vector<Path> paths;
  std::vector<const Response*> shapes;  // Neighbouring paths with the same stages share one.
  const auto output_count = static_cast<int>(outputs.size());
  bool is_matrix = input_count != output_count;
  int64_t lead = 0;
  int64_t end = 0;
  for (int output = 0; output < output_count; ++output) {
    for (const auto& [input, response] : outputs[output]) {
      if (shapes.empty() || !HaveSameStages(response, *shapes.back())) shapes.push_back(&response);
      paths.push_back({input, output, response, shapes.size() - 1});
      is_matrix |= input != output;
      lead = std::max(lead, -response.delay);
      end = std::max(end, response.End());
    }
  }
  const int count = is_matrix ? input_count * output_count : output_count;
  RETURN_IF_ERROR(limits_.Check(lead + end + 1, (lead + end + 1) * count));
  const int64_t max_taps = std::min(limits_.max_values / count, limits_.max_taps);
  std::vector<absl::StatusOr<std::vector<double>>> taps(shapes.size());
  ForEachInParallel(shapes.size(), [&](size_t i) {
    taps[i] = TapsOf(*shapes[i], rate_hz_, kTolerance, max_taps);
  });
  int64_t length = 1;
  for (const Path& path : paths) {
    RETURN_IF_ERROR(taps[path.shape].status());
    length = std::max(length, lead + path.response.delay + std::ssize(*taps[path.shape]));
  }
  RETURN_IF_ERROR(limits_.Check(length, length * count));
  FilterData filter = {.taps = std::vector<double>(length * count),
                       .channel_count = count,
                       .input_count = is_matrix ? input_count : 0,
                       .sample_rate_hz = rate_hz_,
                       .lead = lead};
  for (const auto& [input, output, response, shape] : paths) {
    filter.SetChannel(is_matrix ? input * output_count + output : output, *taps[shape],
                      response.gain, lead + response.delay);
  }
  return filter;
}

absl::Status Algebra::Spend(int64_t value_count) {
  if (((spent_ += value_count) - kSpareWork) / kMaxWorkInFilters <= limits_.max_values)
    return absl::OkStatus();
  return BadInput("working out the filter takes more than {} times the {} values that it may have",
                  kMaxWorkInFilters, limits_.max_values);
}

absl::Status Algebra::Add(const Response& term, Response& sum) {
  if (HaveSameStages(term, sum) && term.delay == sum.delay) {
    sum.gain += term.gain;
    return absl::OkStatus();
  }
  const int64_t delay = std::min(term.delay, sum.delay);
  std::vector<double> total;
  for (const Response* part : {&term, &std::as_const(sum)}) {
    ASSIGN_OR_RETURN(const std::vector<double> taps,
                     TapsOf(*part, rate_hz_, kBranchTolerance, limits_.max_taps));
    const size_t start = part->delay - delay;
    total.resize(std::max(total.size(), start + taps.size()));
    for (size_t n = 0; n < taps.size(); ++n) total[start + n] += part->gain * taps[n];
  }
  RETURN_IF_ERROR(Spend(std::ssize(total)));
  sum = Fir(std::move(total));
  sum.delay = delay;
  return absl::OkStatus();
}

absl::StatusOr<std::vector<double>> Algebra::TapsOf(const Response& response, double rate_hz,
                                                    double tolerance, int64_t max_taps) {
  RETURN_IF_ERROR(Spend(0));  // Another thread may have used up the budget.
  ASSIGN_OR_RETURN(std::vector<double> taps, Ringing(response, rate_hz, tolerance, max_taps));
  // Some 50 sections take as long as one convolution, and a curve as long as several.
  const int64_t convolutions =
      std::ssize(response.sections) / 50 + (response.curves.empty() ? 0 : 8);
  RETURN_IF_ERROR(Spend(std::ssize(taps) * convolutions));
  for (const auto& fir : response.firs) {
    if (taps.size() > 1) RETURN_IF_ERROR(Spend(std::ssize(taps) + std::ssize(fir->first)));
    taps = Convolve(std::move(taps), fir->first);
  }
  return taps;
}

std::vector<double> Algebra::Convolve(std::vector<double> x, std::vector<double> h) {
  constexpr size_t kMaxDirectTaps = 64;
  const size_t length = x.size() + h.size() - 1;
  if (x.size() < h.size()) std::swap(x, h);
  // Besides being faster, direct sums keep the zeros of a short filter exact.
  if (h.size() <= kMaxDirectTaps) {
    std::vector<double> y(length);
    for (size_t k = 0; k < h.size(); ++k) {
      for (size_t n = 0; n < x.size(); ++n) y[k + n] += h[k] * x[n];
    }
    return y;
  }
  const size_t size = FastFftSize(length);
  std::unique_lock lock(ffts_mutex_);
  const RealFft& fft = ffts_.try_emplace(size, size).first->second;
  lock.unlock();
  std::vector<std::complex<double>> product;
  std::vector<std::complex<double>> factor;
  x.resize(size);
  h.resize(size);
  fft.Transform(x, product);
  fft.Transform(h, factor);
  for (size_t k = 0; k < product.size(); ++k) product[k] *= factor[k];
  fft.Invert(product, x);
  x.resize(length);
  return x;
}

}  // namespace faltung::filters
