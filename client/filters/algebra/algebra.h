// Works out the one filter that stages amount to, when they are put in series and summed.
//
// A stage is a Response: a gain, a delay, an FIR filter, a recursive filter or a curve. A Channel
// is a signal somewhere in the system, as a response to each of the system's inputs. So a crossfeed
// is
//
//   std::vector<Channel> in = Inputs(2);
//   Channel left = in[0];
//   algebra.Mix(in[1], low_pass, left);
//
// A response stays a list of its stages until it is added to another or the filter is finished. So
// a row of recursive stages is cut to a finite length once, and not once for each stage.

#pragma once

#include <absl/status/statusor.h>

#include <atomic>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "client/filters/algebra/curve.h"
#include "client/filters/algebra/section.h"
#include "client/filters/filter_data.h"
#include "client/filters/frequency_response.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// A stage, which many responses may share, and the start of an error about it: "a.txt, line 3: ".
template <typename T>
using Stage = std::shared_ptr<const std::pair<T, std::string>>;

template <typename T>
Stage<T> MakeStage(T value, std::string place = "") {
  return std::make_shared<const std::pair<T, std::string>>(std::move(value), std::move(place));
}

// Stages in series, whose order makes no difference.
struct Response {
  void Append(const Response& next);
  size_t stage_count() const { return firs.size() + sections.size() + curves.size(); }
  // The index of the last tap, without the ringing of sections and curves.
  int64_t End() const;

  double gain = 1;
  int64_t delay = 0;  // Negative if the taps start early, as those of a resampled filter do.
  std::vector<Stage<std::vector<double>>> firs;
  std::vector<Stage<Section>> sections;
  std::vector<Stage<Curve>> curves;
};

// There must be at least one tap.
Response Fir(std::vector<double> taps);

// The response to each input that reaches the channel. An empty channel is silent.
using Channel = std::map<int, Response>;

// The inputs of a system, before any stage.
std::vector<Channel> Inputs(int count);

// One thread at a time. It bounds the work of all its calls together, so use one for each filter.
class Algebra {
 public:
  // The most channels that a set-up may have at any point.
  static constexpr int kMaxChannels = 256;

  // `rate_hz` is the rate of the result, or 0 if that is unknown.
  Algebra(double rate_hz, const TapLimits& limits, Resampler resample)
      : rate_hz_(rate_hz), limits_(limits), resample_(std::move(resample)) {}

  double rate_hz() const { return rate_hz_; }

  // Rounds to a whole number of frames.
  absl::StatusOr<Response> Delay(double frames) const;
  // Gives a response for rate_hz() that sounds as `response` does at `from_hz`. A rate of 0 fits
  // any.
  absl::StatusOr<Response> Convert(const Response& response, double from_hz);

  // Puts `stage` after `channel`.
  absl::Status Apply(const Response& stage, Channel& channel);
  // Adds `source`, after `stage`, to `sum`.
  absl::Status Mix(Channel source, const Response& stage, Channel& sum);
  // Puts a whole filter after the channels, by the rules of a stream.
  absl::StatusOr<std::vector<Channel>> Apply(const FilterData& filter,
                                             const std::vector<Channel>& channels);

  // The result is a matrix, unless each output depends on the input of its own number alone.
  absl::StatusOr<FilterData> Finish(const std::vector<Channel>& outputs, int input_count);

  // Counts values that have been read or computed, and fails if there are too many in all.
  absl::Status Spend(int64_t value_count);

 private:
  absl::Status Add(const Response& term, Response& sum);
  // The taps of a response at this rate, without its gain and its delay.
  absl::StatusOr<std::vector<double>> TapsOf(const Response& response, double rate_hz,
                                             double tolerance, int64_t max_taps);
  std::vector<double> Convolve(std::vector<double> x, std::vector<double> h);

  double rate_hz_;
  TapLimits limits_;
  Resampler resample_;
  // Finish calls TapsOf on several threads.
  std::atomic<int64_t> spent_ = 0;
  std::mutex ffts_mutex_;
  std::map<size_t, RealFft> ffts_;  // By size.
};

}  // namespace faltung::filters
