#include "tests/support/stream_model.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>
#include <optional>
#include <utility>

namespace faltung::testing {
namespace {

using session::Alignment;
using session::OutputMode;

double At(const Signal& signal, int64_t n) {
  return n >= 0 && n < std::ssize(signal) ? signal[n] : 0;
}

double Real(int64_t count) { return static_cast<double>(count); }

double WindowAt(const session::Framing& framing, int64_t n) {
  const double x = Real(n) / Real(framing.window_size);
  const double sine = std::sin(std::numbers::pi * x);
  const double hann = sine * sine;
  switch (framing.window) {
    case dsp::WindowShape::kHann:
      return hann;
    case dsp::WindowShape::kHamming:
      return 0.08 + 0.92 * hann;
    case dsp::WindowShape::kBlackman:
      return hann * (0.36 + 0.64 * hann);
    case dsp::WindowShape::kBartlett:
      return 2 * std::min(x, 1 - x);
    case dsp::WindowShape::kRectangular:
      break;
  }
  return 1;
}

std::optional<int64_t> DelayOf(const session::StreamConfig& config, const ModelFilter& filter) {
  if (config.alignment == Alignment::kNone) return std::nullopt;
  if (config.delay_frame_count) return config.delay_frame_count;
  if (config.alignment == Alignment::kLead) {
    return config.mode == OutputMode::kSame ? filter.middle : filter.lead;
  }
  std::vector<double> m(filter.taps.size() / filter.channel_count + 1);
  for (size_t i = 0; i < filter.taps.size(); ++i)
    m[i / filter.channel_count] = std::max(m[i / filter.channel_count], std::abs(filter.taps[i]));
  const auto peak = std::ranges::max_element(m);
  if (config.alignment == Alignment::kPeak) return peak - m.begin();
  int64_t onset = 0;
  while (m[onset] < *peak / 2 || m[onset] < m[onset + 1]) ++onset;
  return onset;
}

class Model {
 public:
  Model(const session::StreamConfig& config, const std::vector<ModelFilter>& filters,
        const Signal& input)
      : config_(config),
        n_(std::ssize(input) / config.channel_count),
        delay_(DelayOf(config, filters.front())) {
    for (int c = 0; c < config.channel_count; ++c) {
      x_.push_back(ChannelOf(input, c, config.channel_count));
    }
    const ModelFilter& first = filters.front();
    outputs_ = first.input_count > 0 ? first.channel_count / first.input_count
                                     : std::max(first.channel_count, config.channel_count);
    if (config.framing) {
      ScheduleSegments(filters);
    } else {
      ScheduleFades(filters);
    }
  }

  ModelOutput Run() const {
    const int64_t length = n_ == 0 ? 0 : n_ + std::max(TailTaps() - 1, delay_.value_or(0));
    Signal full(length * outputs_);
    for (int o = 0; o < outputs_; ++o) {
      const Signal wet = config_.framing ? FramedWet(o, length) : FadedWet(o, length);
      for (int64_t t = 0; t < length; ++t) {
        full[t * outputs_ + o] = config_.wet_gain * wet[t] + config_.dry_gain * Dry(o, t);
      }
    }

    const int64_t taps = turns_.front().filter.tap_count();
    int64_t begin = 0;
    int64_t count = config_.mode == OutputMode::kFull ? length : n_;
    if (config_.mode == OutputMode::kSame) begin = (taps - 1) / 2;
    if (config_.mode == OutputMode::kValid) {
      begin = taps - 1;
      count = n_ - taps + 1;
    }
    if (delay_) {
      begin = config_.mode == OutputMode::kValid ? std::max(*delay_, taps - *delay_ - 1) : *delay_;
      count = n_ == 0 ? 0 : (config_.mode == OutputMode::kFull ? length : n_ + *delay_) - begin;
    }
    ModelOutput output = {
        .channel_count = outputs_, .level = Rms(full), .delay = delay_, .first_frame = begin};
    begin += config_.skip_frame_count;
    count -= config_.skip_frame_count;
    for (int64_t i = 0; i < count * outputs_; ++i) {
      output.samples.push_back(At(full, begin * outputs_ + i));
    }
    for (const Turn& turn : turns_) output.start_frames.push_back(turn.start);
    return output;
  }

 private:
  struct Turn {
    ModelFilter filter;
    int64_t start;
    int64_t fade_start;  // Of the dry path; without framing, of the wet one too.
    int64_t fade;
  };

  void ScheduleFades(const std::vector<ModelFilter>& filters) {
    std::optional<ModelFilter> waiting;
    const auto fade_end = [&] {
      return turns_.empty() ? 0 : turns_.back().start + turns_.back().fade;
    };
    const auto admit_waiting = [&](int64_t now) {
      if (!waiting || fade_end() > now) return;
      const int64_t start = std::max(fade_end(), waiting->frame);
      turns_.push_back({*waiting, start, start, waiting->fade});
      waiting.reset();
    };
    for (const ModelFilter& filter : filters) {
      admit_waiting(filter.frame);
      waiting = filter;
      admit_waiting(filter.frame);
    }
    admit_waiting(n_);
  }

  void ScheduleSegments(const std::vector<ModelFilter>& filters) {
    const int64_t hop = config_.framing->hop_size;
    for (const ModelFilter& filter : filters) {
      int64_t start = 0;
      while (start < filter.frame) start += hop;
      int64_t sent = 0;
      while (sent + config_.framing->window_size <= filter.frame) sent += hop;
      turns_.push_back({filter, start, sent, hop});
    }
  }

  // The starts of all segments that hold input, each with the index of its turn.
  std::vector<std::pair<int64_t, size_t>> Segments() const {
    const int64_t hop = config_.framing->hop_size;
    int64_t start = 0;
    while (start - hop + config_.framing->window_size > 0) start -= hop;
    std::vector<std::pair<int64_t, size_t>> segments;
    for (size_t turn = 0; start < n_; start += hop) {
      while (turn + 1 < turns_.size() && turns_[turn + 1].start <= start) ++turn;
      segments.emplace_back(start, turn);
    }
    return segments;
  }

  int64_t TailTaps() const {
    int64_t taps = 1;
    if (config_.framing) {
      for (const auto& [start, turn] : Segments()) {
        const int64_t length = turns_[turn].filter.tap_count();
        if (start + config_.framing->window_size + length - 1 > n_) taps = std::max(taps, length);
      }
      return taps;
    }
    const Turn& last = turns_.back();
    if (last.start + last.fade > n_) taps = turns_[turns_.size() - 2].filter.tap_count();
    return std::max(taps, last.filter.tap_count());
  }

  // One output of a filter, for the input with these weights.
  Signal Filtered(const ModelFilter& filter, int o,
                  const std::function<double(int64_t)>& weight) const {
    Signal sum(n_ + filter.tap_count() - 1);
    for (int i = 0; i < config_.channel_count; ++i) {
      if (filter.input_count == 0 && config_.channel_count > 1 && i != o) continue;
      const int channel = filter.input_count > 0 ? i * outputs_ + o : o % filter.channel_count;
      Signal x = x_[i];
      for (int64_t t = 0; t < n_; ++t) x[t] *= weight(t);
      const Signal y = Convolve(x, ChannelOf(filter.taps, channel, filter.channel_count));
      for (size_t t = 0; t < y.size(); ++t) sum[t] += y[t];
    }
    return sum;
  }

  static double Fade(const Turn& turn, int64_t t, double old_value, double new_value) {
    const int64_t k = t - turn.fade_start;
    const double g = k < turn.fade ? Real(k + 1) / Real(turn.fade) : 1;
    return (1 - g) * old_value + g * new_value;
  }

  Signal FadedWet(int o, int64_t length) const {
    const int64_t heard =
        std::max({int64_t{8192}, turns_.front().filter.tap_count(), config_.history_frame_count});
    Signal wet(length);
    for (const Turn& turn : turns_) {
      const Signal y =
          Filtered(turn.filter, o, [&](int64_t t) { return t >= turn.start - heard ? 1 : 0; });
      for (int64_t t = turn.start; t < length; ++t) wet[t] = Fade(turn, t, wet[t], At(y, t));
    }
    return wet;
  }

  Signal FramedWet(int o, int64_t length) const {
    const session::Framing& framing = *config_.framing;
    std::vector<Signal> shares(turns_.size(), Signal(n_));
    Signal total(n_);
    for (const auto& [start, turn] : Segments()) {
      const int64_t end = std::min(n_, start + framing.window_size);
      for (int64_t t = std::max<int64_t>(0, start); t < end; ++t) {
        shares[turn][t] += WindowAt(framing, t - start);
        total[t] += WindowAt(framing, t - start);
      }
    }
    Signal wet(length);
    for (size_t turn = 0; turn < turns_.size(); ++turn) {
      const Signal y =
          Filtered(turns_[turn].filter, o, [&](int64_t t) { return shares[turn][t] / total[t]; });
      for (int64_t t = 0; t < length; ++t) wet[t] += At(y, t);
    }
    return wet;
  }

  double Dry(int o, int64_t t) const {
    const Signal& x = x_[o % config_.channel_count];
    if (delay_) return At(x, t - *delay_);
    int64_t lead = turns_.front().filter.lead;
    double dry = At(x, t - lead);
    for (const Turn& turn : turns_) {
      if (turn.fade_start > t || turn.filter.lead == lead) continue;
      dry = Fade(turn, t, At(x, t - lead), At(x, t - turn.filter.lead));
      lead = turn.filter.lead;
    }
    return dry;
  }

  const session::StreamConfig& config_;
  int64_t n_;
  std::optional<int64_t> delay_;
  int outputs_;
  std::vector<Signal> x_;
  std::vector<Turn> turns_;
};

}  // namespace

ModelOutput RunModel(const session::StreamConfig& config, const std::vector<ModelFilter>& filters,
                     const Signal& input) {
  if (!config.changes_rate()) return Model(config, filters, input).Run();

  // The same stream with no rate change, on an input with zeros between its frames.
  const int channels = config.channel_count;
  const int64_t frames = std::ssize(input) / channels;
  const int64_t trailing_zeros = config.mode == OutputMode::kFull ? 0 : config.up_factor - 1;
  Signal stuffed(frames == 0 ? 0
                             : ((frames - 1) * config.up_factor + 1 + trailing_zeros) * channels);
  for (int64_t i = 0; i < std::ssize(input); ++i) {
    stuffed[i / channels * config.up_factor * channels + i % channels] = input[i];
  }
  session::StreamConfig whole = config;
  whole.skip_frame_count = 0;
  ModelOutput output = Model(whole, filters, stuffed).Run();
  const Signal all = std::exchange(output.samples, {});
  const int64_t step = int64_t{config.down_factor} * output.channel_count;
  for (int64_t i = config.skip_frame_count * step; i < std::ssize(all); i += step) {
    output.samples.insert(output.samples.end(), &all[i], &all[i] + output.channel_count);
  }
  return output;
}

}  // namespace faltung::testing
