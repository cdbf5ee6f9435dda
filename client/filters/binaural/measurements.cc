#include "client/filters/binaural/measurements.h"

#include <algorithm>
#include <cmath>
#include <span>
#include <string>
#include <utility>

#include "client/common/terminal.h"
#include "client/filters/binaural/geometry.h"
#include "client/filters/binaural/speakers.h"

namespace faltung::filters {
namespace {

// The `size` values of measurement `index`. A variable may have a single row for all measurements.
std::span<const double> RowOf(std::span<const double> values, int64_t index, int64_t size) {
  return values.subspan(std::ssize(values) > size ? index * size : 0, size);
}

// A direction whose radius is 0 gets `least_radius`.
Point PointOf(const Points& points, int64_t index, double least_radius = 0) {
  if (points.values.empty()) return {};
  const std::span<const double> row = RowOf(points.values, index, 3);
  if (!points.is_spherical) return {row[0], row[1], row[2]};
  return Point::Toward(row[0], row[1], row[2] == 0 ? least_radius : row[2]);
}

Source SourceOf(const Measurements& set, int64_t measurement, int64_t emitter) {
  const Axes head(PointOf(set.listener_views, measurement, 1),
                  PointOf(set.listener_ups, measurement, 1));
  const Axes array(PointOf(set.source_views, measurement, 1),
                   PointOf(set.source_ups, measurement, 1));
  const bool moves = std::ssize(set.emitters.values) > 3 * set.emitter_count;
  const int64_t row = (moves ? measurement * set.emitter_count : 0) + emitter;
  const auto place = [&](double least_radius) {
    return PointOf(set.sources, measurement, set.emitters.values.empty() ? least_radius : 0) +
           array.ToRoom(PointOf(set.emitters, row, least_radius));
  };
  // A head that is turned brings another speaker into the wanted direction, but is in another place
  // of the room's sound. So of several speakers, the one that needs the smallest turn is best.
  const double handicap = set.emitter_count > 1 ? head.ahead.DegreesFrom({1, 0, 0}) / 10 : 0;
  if (place(0).radius() == 0 && place(1).radius() > 0)
    return {head.FromRoom(place(1)), false, handicap};
  return {head.FromRoom(place(0) + PointOf(set.listeners, measurement) * -1), true, handicap};
}

absl::Status CheckSizes(const Measurements& set, const TapLimits& limits) {
  constexpr int64_t kMaxSources = 1 << 21;
  constexpr int64_t kMaxReceivers = 1024;
  if (std::min({set.count, set.emitter_count, set.receiver_count, set.tap_count}) < 1)
    return BadInput("has no impulse responses");
  if (set.count > kMaxSources / set.emitter_count || set.receiver_count > kMaxReceivers ||
      set.tap_count > limits.max_taps || set.receiver_count * set.tap_count > limits.max_values) {
    return BadInput("is too large, with {} of {}, {} and {}", Count(set.count, "measurement"),
                    Count(set.emitter_count, "emitter"), Count(set.receiver_count, "receiver"),
                    Count(set.tap_count, "tap"));
  }
  struct Variable {
    const char* name;
    std::span<const double> values;
    int64_t row_size = 3;
    bool is_optional = true;
  };
  for (const auto& [name, values, row_size, is_optional] :
       {Variable{"Data.SamplingRate", set.rates_hz, 1, false},
        {"Data.Delay", set.delays, set.receiver_count * set.emitter_count},
        {"SourcePosition", set.sources.values},
        {"SourceView", set.source_views.values},
        {"SourceUp", set.source_ups.values},
        {"EmitterPosition", set.emitters.values, 3 * set.emitter_count},
        {"ListenerPosition", set.listeners.values},
        {"ListenerView", set.listener_views.values},
        {"ListenerUp", set.listener_ups.values}}) {
    const int64_t size = std::ssize(values);
    if (size != row_size && size != row_size * set.count && !(is_optional && size == 0))
      return BadInput("lacks {}, or has it in the wrong size", name);
  }
  return absl::OkStatus();
}

// A fraction of a sample goes into Thiran's all-pass filter, which changes no magnitude. Unlike an
// interpolating FIR filter, it needs no room before the first tap.
std::vector<double> Delayed(std::span<const double> taps, double delay) {
  constexpr int kMaxOrder = 16;
  constexpr int kMaxRinging = 1024;
  const int64_t whole = std::llround(delay);
  const bool has_fraction = std::abs(delay - static_cast<double>(whole)) >= 0.01;
  const int64_t order = has_fraction ? std::clamp<int64_t>(whole, 1, kMaxOrder) : 0;
  const int64_t shift = std::max<int64_t>(0, whole - order);
  std::vector<double> x(shift);
  x.insert(x.end(), taps.begin(), taps.end());
  if (!has_fraction) return x;

  const double excess = delay - static_cast<double>(shift + order);
  std::vector<double> a = {1};
  for (int64_t k = 0; k < order; ++k) {
    const auto n = static_cast<double>(order);
    const auto i = static_cast<double>(k);
    a.push_back(-a.back() * (n - i) * (excess + i) / ((i + 1) * (excess + n + i + 1)));
  }
  x.resize(x.size() + kMaxRinging);
  std::vector<double> y(x.size());
  double peak = 0;
  for (int64_t n = 0; n < std::ssize(y); ++n) {
    for (int64_t k = 0; k <= std::min(n, order); ++k)
      y[n] += a[order - k] * x[n - k] - (k > 0 ? a[k] * y[n - k] : 0);
    peak = std::max(peak, std::abs(y[n]));
  }
  while (y.size() > x.size() - kMaxRinging && std::abs(y.back()) <= 1e-7 * peak) y.pop_back();
  return y;
}

// Rounds to a tenth, and never gives "-0".
double Rounded(double degrees) { return std::round(10 * degrees) / 10 + 0.0; }

// Adds the responses of one source to a filter. A source's index is that of its measurement times
// the number of emitters, plus that of its emitter.
class MeasurementPicker {
 public:
  MeasurementPicker(const Measurements& set, const FilterFileOptions& options)
      : set_(set), options_(options) {
    for (int64_t i = 0; i < set.count * set.emitter_count; ++i)
      sources_.push_back(SourceOf(set, i / set.emitter_count, i % set.emitter_count));
  }

  absl::StatusOr<FilterData> PickAll() && {
    const std::vector<int64_t> indices = FindAll(sources_, options_.distance);
    if (indices.empty())
      return BadInput("gives no direction for any of its sources, so it cannot be a bank");
    // The delays make the responses differ in length, so all are padded to the longest.
    std::vector<std::vector<double>> responses;
    FilterData bank = {.channel_count = 2};
    size_t longest = 0;
    filter_.channel_count = 2;
    for (const int64_t index : indices) {
      RETURN_IF_ERROR(Add(index, 0));
      longest = std::max(longest, responses.emplace_back(std::exchange(filter_.taps, {})).size());
      RETURN_IF_ERROR(
          Prefixed("is too large for a bank: ",
                   options_.limits.Check(0, static_cast<int64_t>(longest * indices.size()))));
      std::ranges::copy(AnglesOf(index), std::back_inserter(bank.angles));
    }
    for (std::vector<double>& response : responses) {
      response.resize(longest);
      std::ranges::copy(std::exchange(response, {}), std::back_inserter(bank.taps));
    }
    bank.sample_rate_hz = filter_.sample_rate_hz;

    if (indices.size() < sources_.size() || options_.distance) {
      const Source& first = sources_[indices.front()];
      const double radius = first.place.radius();
      Notice notice = Info("took {} of {}, at {:.3g} m", indices.size(),
                           Count(std::ssize(sources_), "measurement"), radius);
      bank.notices.push_back(
          IsOffDistance(first)
              ? Warning("{}; the set has none at {:g} m", notice.text, *options_.distance)
          : options_.distance ? notice
                              : Info("{}; --distance chooses another", notice.text));
    }
    return bank;
  }

  absl::StatusOr<FilterData> Pick() && {
    const std::vector<Speaker> speakers =
        options_.speakers ? SpeakersOf(*options_.speakers)
                          : std::vector<Speaker>{{"", options_.azimuth.value_or(0)}};
    filter_.channel_count = static_cast<int>(std::ssize(speakers) * set_.receiver_count);
    filter_.input_count = options_.speakers ? static_cast<int>(speakers.size()) : 0;
    const bool has_direction = options_.speakers || options_.azimuth || options_.elevation;
    const bool is_for_headphones = set_.sources.values.empty() && set_.emitters.values.empty();
    if (options_.measurement > 0 || (is_for_headphones && !has_direction)) {
      if (options_.measurement > std::ssize(sources_))
        return BadInput("has only {}", Count(std::ssize(sources_), "measurement"));
      const int64_t index = std::max<int64_t>(0, options_.measurement - 1);
      RETURN_IF_ERROR(Add(index, 0));
      const bool has_choice = options_.measurement == 0 && set_.count > 1;
      filter_.notices.push_back(
          Info("{}{}", Describe(index, ""), has_choice ? "; --measurement chooses another" : ""));
      return std::move(filter_);
    }
    for (int input = 0; input < std::ssize(speakers); ++input)
      RETURN_IF_ERROR(AddNearest(speakers[input], input));
    if (!has_direction && sources_.size() > 1) {
      filter_.notices.push_back(
          Info("--azimuth and --elevation choose another direction, and --speakers a layout"));
    }
    return std::move(filter_);
  }

 private:
  bool IsOffDistance(const Source& source) const {
    const double radius = source.place.radius();
    return options_.distance &&
           (!source.has_distance || std::abs(radius - *options_.distance) > 0.1 * radius);
  }

  // Where the file's own angles are those that the listener sees, they are kept to the last bit.
  std::array<double, 2> AnglesOf(int64_t index) const {
    const Point& place = sources_[index].place;
    if (set_.sources.is_spherical && !set_.sources.values.empty()) {
      const auto row = RowOf(set_.sources.values, index / set_.emitter_count, 3);
      if (std::abs(row[1]) <= 90 && Point::Toward(row[0], row[1]).DegreesFrom(place) < 1e-4)
        return {row[0], row[1]};
    }
    return {place.azimuth(), place.elevation()};
  }

  absl::Status AddNearest(const Speaker& speaker, int input) {
    constexpr double kFarDegrees = 10.01;
    const double elevation =
        speaker.elevation != 0 ? speaker.elevation : options_.elevation.value_or(0);
    const Point wanted = Point::Toward(std::fmod(speaker.azimuth, 360), elevation);
    const int64_t index = FindNearest(sources_, wanted, options_.distance);
    if (index < 0)
      return BadInput(
          "gives no direction for any of its sources; --measurement chooses one by its number");
    RETURN_IF_ERROR(Add(index, input));
    const Source& source = sources_[index];
    Notice notice = Info("{}", Describe(index, speaker.name));
    if (const double off = source.place.DegreesFrom(wanted); off > kFarDegrees) {
      notice =
          Warning("{}, which is the nearest, but {:.0f} degrees from azimuth {:g}, elevation {:g}",
                  notice.text, off, speaker.azimuth, elevation);
    }
    if (const double radius = source.place.radius(); IsOffDistance(source)) {
      notice = Warning("{}; the set has none at {:g} m", notice.text, *options_.distance);
    } else if (!options_.distance && std::ranges::any_of(sources_, [&](const Source& other) {
                 return other.has_distance && other.place.radius() < 0.85 * radius &&
                        other.place.DegreesFrom(source.place) < kFarDegrees;
               })) {
      notice.text += "; --distance chooses a nearer one";
    }
    filter_.notices.push_back(notice);
    return absl::OkStatus();
  }

  // Sets the channels of the filter's input number `input`.
  absl::Status Add(int64_t index, int input) {
    const TapLimits& limits = options_.limits;
    const int64_t measurement = index / set_.emitter_count;
    const int64_t emitter = index % set_.emitter_count;
    const double rate_hz = RowOf(set_.rates_hz, measurement, 1).front();
    if (!std::isfinite(rate_hz) || rate_hz <= 0)
      return BadInput("has a sample rate of {} Hz", rate_hz);
    if (filter_.sample_rate_hz > 0 && rate_hz != filter_.sample_rate_hz)
      return BadInput("has measurements at different rates");
    filter_.sample_rate_hz = rate_hz;
    ASSIGN_OR_RETURN(const std::vector<double> measured, set_.read(measurement, emitter));
    for (int ear = 0; ear < set_.receiver_count; ++ear) {
      const double delay =
          set_.delays.empty()
              ? 0
              : RowOf(set_.delays, measurement,
                      set_.receiver_count * set_.emitter_count)[ear * set_.emitter_count + emitter];
      if (!(delay >= 0 && delay <= static_cast<double>(limits.max_taps)))
        return BadInput("has a delay of {} samples, which is not from 0 to {}", delay,
                        limits.max_taps);
      const int64_t length = set_.tap_count + std::llround(delay);
      RETURN_IF_ERROR(
          Prefixed("is too large: ", limits.Check(length, length * filter_.channel_count)));
      const auto taps = std::span(measured).subspan(ear * set_.tap_count, set_.tap_count);
      filter_.SetChannel(input * static_cast<int>(set_.receiver_count) + ear, Delayed(taps, delay));
    }
    return absl::OkStatus();
  }

  std::string Describe(int64_t index, std::string_view speaker) const {
    const auto& [place, has_distance, handicap] = sources_[index];
    std::string text = fmt::format("took measurement {} of {}", index + 1, sources_.size());
    if (set_.emitter_count > 1)
      text += fmt::format(" (emitter {})", index % set_.emitter_count + 1);
    if (!speaker.empty()) text += fmt::format(" for the {}", speaker);
    if (place.radius() == 0) return text;
    text += fmt::format(", at azimuth {:g}, elevation {:g}", Rounded(place.azimuth()),
                        Rounded(place.elevation()));
    return has_distance ? fmt::format("{} and {:.3g} m", text, place.radius()) : text;
  }

  const Measurements& set_;
  const FilterFileOptions& options_;
  std::vector<Source> sources_;
  FilterData filter_;
};

}  // namespace

absl::StatusOr<FilterData> PickMeasurements(const Measurements& set,
                                            const FilterFileOptions& options) {
  RETURN_IF_ERROR(CheckSizes(set, options.limits));
  if ((options.speakers || options.is_bank) && set.receiver_count != 2) {
    return BadInput("has {}, and {} needs two ears", Count(set.receiver_count, "receiver"),
                    options.is_bank ? "--bank" : "--speakers");
  }
  if (options.is_bank) return MeasurementPicker(set, options).PickAll();
  return MeasurementPicker(set, options).Pick();
}

}  // namespace faltung::filters
