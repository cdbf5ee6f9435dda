#include "client/filters/binaural/sofa.h"

#include <absl/strings/ascii.h>
#include <hdf5.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <span>
#include <string>
#include <vector>

#include "client/common/terminal.h"
#include "client/filters/arrays/variables.h"
#include "client/filters/binaural/speakers.h"
#include "client/filters/confined/child_process.h"
#include "client/filters/confined/hdf5_file.h"

namespace faltung::filters {
namespace {

// Many sets are compressed as one chunk, which must be unpacked whole. The cache keeps that chunk
// from one measurement to the next.
constexpr int64_t kSofaMemoryBytes = int64_t{2} << 30;
constexpr size_t kSofaCacheBytes = size_t{1} << 30;
// The limit for any variable other than the impulse responses.
constexpr double kMaxSofaValues = 1 << 23;
// What netCDF gives for values that were never written is just below 1e37.
constexpr double kUnwritten = 1e36;

constexpr double kDegree = std::numbers::pi / 180;
constexpr double kFarDegrees = 10;

// Gives a negative id if the file has no such variable.
absl::StatusOr<hid_t> OpenVariable(hid_t file, const char* name) {
  if (FALTUNG_LOADED(H5Lexists)(file, name, H5P_DEFAULT) == 0) return H5I_INVALID_HID;
  RETURN_IF_ERROR(CheckIsOwnMember(file, name));
  const hid_t access = FALTUNG_LOADED(H5Pcreate)(FALTUNG_LOADED(H5P_CLS_DATASET_ACCESS_ID_g));
  FALTUNG_LOADED(H5Pset_chunk_cache)(access, H5D_CHUNK_CACHE_NSLOTS_DEFAULT, kSofaCacheBytes, 0);
  const hid_t dataset = FALTUNG_LOADED(H5Dopen2)(file, name, access);
  if (dataset < 0) return Hdf5Failure();
  return dataset;
}

// Gives no values for a variable that is missing or was never written. `type` receives the
// variable's attribute "Type", in lower case.
absl::StatusOr<std::vector<double>> ReadVariable(hid_t file, const char* name,
                                                 std::string* type = nullptr) {
  ASSIGN_OR_RETURN(const hid_t dataset, OpenVariable(file, name));
  if (dataset < 0) return std::vector<double>();
  const double count = ElementCount(DimensionsOf(dataset));
  if (count > kMaxSofaValues) return BadInput("is too large: {} has {} values", name, count);
  RETURN_IF_ERROR(CheckIsStoredHere(dataset));
  if (FALTUNG_LOADED(H5Dget_storage_size)(dataset) == 0) return std::vector<double>();
  if (type != nullptr) *type = absl::AsciiStrToLower(TextAttribute(dataset, "Type"));
  std::vector<double> values(static_cast<size_t>(count));
  RETURN_IF_ERROR(ReadDataset(dataset, FALTUNG_LOADED(H5T_NATIVE_DOUBLE_g), values.data()));
  return values;
}

absl::StatusOr<Points> ReadPoints(hid_t file, const char* name) {
  std::string type;
  ASSIGN_OR_RETURN(std::vector<double> values, ReadVariable(file, name, &type));
  if (!values.empty() && type != "spherical" && type != "cartesian") {
    return BadInput("does not say whether {} is cartesian or spherical", name);
  }
  return Points{std::move(values), type == "spherical"};
}

absl::StatusOr<std::vector<double>> ReadMeasurement(hid_t responses, int64_t index) {
  const std::vector<int64_t> shape = DimensionsOf(responses);
  const std::array<hsize_t, 3> start = {static_cast<hsize_t>(index), 0, 0};
  const std::array<hsize_t, 3> count = {1, static_cast<hsize_t>(shape[1]),
                                        static_cast<hsize_t>(shape[2])};
  const hid_t selection = FALTUNG_LOADED(H5Dget_space)(responses);
  if (FALTUNG_LOADED(H5Sselect_hyperslab)(selection, H5S_SELECT_SET, start.data(), nullptr,
                                          count.data(), nullptr) < 0) {
    return Hdf5Failure();
  }
  std::vector<double> taps(count[1] * count[2]);
  RETURN_IF_ERROR(
      ReadDataset(responses, FALTUNG_LOADED(H5T_NATIVE_DOUBLE_g), taps.data(), selection));
  if (std::ranges::any_of(taps,
                          [](double tap) { return std::isfinite(tap) && tap > kUnwritten; })) {
    return BadInput("lacks values of measurement {}, which were never written", index + 1);
  }
  return taps;
}

absl::StatusOr<Measurements> ReadMeasurements(hid_t file) {
  if (TextAttribute(file, "Conventions") != "SOFA") {
    return BadInput(
        "is an HDF5 file, but not a SOFA set. Save the array that you need with h5py and "
        "numpy.save");
  }
  const std::string convention = TextAttribute(file, "SOFAConventions");
  const std::string type = TextAttribute(file, "DataType");
  ASSIGN_OR_RETURN(const hid_t responses, OpenVariable(file, "Data.IR"));
  const std::vector<int64_t> shape = DimensionsOf(responses);
  if (type != "FIR" || shape.size() != 3) {
    return BadInput(
        "is a SOFA set of the convention {} and the data type {}. Only a Data.IR of measurements, "
        "receivers and taps can be read, as in SimpleFreeFieldHRIR",
        Excerpt(convention), Excerpt(type));
  }
  Measurements set = {shape[0], shape[1], shape[2],
                      [responses](int64_t index) { return ReadMeasurement(responses, index); }};
  ASSIGN_OR_RETURN(set.rates_hz, ReadVariable(file, "Data.SamplingRate"));
  ASSIGN_OR_RETURN(set.delays, ReadVariable(file, "Data.Delay"));
  ASSIGN_OR_RETURN(set.sources, ReadPoints(file, "SourcePosition"));
  // In this convention the listener is fixed by definition, whatever the variables say.
  if (convention == "SimpleFreeFieldHRIR") return set;
  ASSIGN_OR_RETURN(set.listeners, ReadPoints(file, "ListenerPosition"));
  ASSIGN_OR_RETURN(set.views, ReadPoints(file, "ListenerView"));
  return set;
}

absl::StatusOr<FilterData> LoadSofa(int descriptor, const FilterFileOptions& options) {
  RETURN_IF_ERROR(LoadMatio());
  AllowMemory(kSofaMemoryBytes);
  ASSIGN_OR_RETURN(const hid_t file, OpenHdf5(descriptor));
  ASSIGN_OR_RETURN(const Measurements set, ReadMeasurements(file));
  return PickMeasurements(set, options);
}

struct Point {
  static Point Toward(double azimuth, double elevation, double radius = 1) {
    const double flat = radius * std::cos(elevation * kDegree);
    return {flat * std::cos(azimuth * kDegree), flat * std::sin(azimuth * kDegree),
            radius * std::sin(elevation * kDegree)};
  }

  double radius() const { return std::hypot(x, y, z); }
  double azimuth() const { return std::atan2(y, x) / kDegree; }
  double elevation() const { return std::atan2(z, std::hypot(x, y)) / kDegree; }
  double Dot(const Point& other) const { return x * other.x + y * other.y + z * other.z; }
  double DegreesFrom(const Point& other) const {
    return std::acos(std::clamp(Dot(other) / (radius() * other.radius()), -1.0, 1.0)) / kDegree;
  }

  double x = 0;
  double y = 0;
  double z = 0;
};

// The `size` values of measurement `index`. A variable may have a single row for all measurements.
std::span<const double> RowOf(std::span<const double> values, int64_t index, int64_t size) {
  return values.subspan(std::ssize(values) > size ? index * size : 0, size);
}

Point PointOf(const Points& points, int64_t index) {
  if (points.values.empty()) return {};
  const std::span<const double> row = RowOf(points.values, index, 3);
  return points.is_spherical ? Point::Toward(row[0], row[1], row[2])
                             : Point{row[0], row[1], row[2]};
}

// The source's position as the listener sees it. Some sets turn the head, and leave the source
// where it is.
Point SourceOf(const Measurements& set, int64_t index) {
  const Point source = PointOf(set.sources, index);
  const Point listener = PointOf(set.listeners, index);
  const Point view = PointOf(set.views, index);
  const Point away = {source.x - listener.x, source.y - listener.y, source.z - listener.z};
  const double turn = view.azimuth();
  const double tilt = view.elevation();
  return {away.Dot(Point::Toward(turn, tilt)), away.Dot(Point::Toward(turn + 90, 0)),
          away.Dot(Point::Toward(turn, tilt + 90))};
}

absl::Status CheckSizes(const Measurements& set, const TapLimits& limits) {
  constexpr int64_t kMaxMeasurements = 1 << 21;
  constexpr int64_t kMaxReceivers = 1024;
  if (std::min({set.count, set.receiver_count, set.tap_count}) < 1)
    return BadInput("has no impulse responses");
  if (set.count > kMaxMeasurements || set.receiver_count > kMaxReceivers ||
      set.tap_count > limits.max_taps || set.receiver_count * set.tap_count > limits.max_values) {
    return BadInput("is too large, with {} of {} and {}", Count(set.count, "measurement"),
                    Count(set.receiver_count, "receiver"), Count(set.tap_count, "tap"));
  }
  const auto fits = [&](std::span<const double> values, int64_t row, bool is_optional) {
    return std::ssize(values) == row || std::ssize(values) == row * set.count ||
           (is_optional && values.empty());
  };
  const char* wrong = !fits(set.rates_hz, 1, false)                 ? "Data.SamplingRate"
                      : !fits(set.delays, set.receiver_count, true) ? "Data.Delay"
                      : !fits(set.sources.values, 3, false)         ? "SourcePosition"
                      : !fits(set.listeners.values, 3, true)        ? "ListenerPosition"
                      : !fits(set.views.values, 3, true)            ? "ListenerView"
                                                                    : nullptr;
  return wrong == nullptr ? absl::OkStatus()
                          : BadInput("lacks {}, or has it in the wrong size", wrong);
}

// The index of the measurement whose direction is nearest, or -1 if no source has a direction. Of
// several distances in one direction, the largest wins.
int64_t FindNearest(const Measurements& set, const Point& wanted) {
  constexpr double kSameDegrees = 0.01;
  int64_t best = -1;
  double best_degrees = HUGE_VAL;
  double best_radius = 0;
  for (int64_t i = 0; i < set.count; ++i) {
    const Point source = SourceOf(set, i);
    const double degrees = source.DegreesFrom(wanted);
    if (degrees <
        best_degrees + (source.radius() > 1.01 * best_radius ? kSameDegrees : -kSameDegrees)) {
      best = i;
      best_degrees = degrees;
      best_radius = source.radius();
    }
  }
  return best;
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

// Sets the channels of the filter's input number `input`, and notes which measurement they are.
absl::Status AddDirection(const Measurements& set, const Speaker& speaker, int input,
                          const FilterFileOptions& options, FilterData& filter) {
  const double elevation = options.elevation.value_or(0);
  const Point wanted = Point::Toward(std::fmod(speaker.azimuth, 360), elevation);
  const int64_t index = FindNearest(set, wanted);
  if (index < 0) return BadInput("gives no direction for any of its sources");
  const double rate_hz = RowOf(set.rates_hz, index, 1).front();
  if (!std::isfinite(rate_hz) || rate_hz <= 0)
    return BadInput("has a sample rate of {} Hz", rate_hz);
  if (input > 0 && rate_hz != filter.sample_rate_hz)
    return BadInput("has measurements at different rates");
  filter.sample_rate_hz = rate_hz;
  ASSIGN_OR_RETURN(const std::vector<double> measured, set.read(index));
  for (int ear = 0; ear < set.receiver_count; ++ear) {
    const double delay = set.delays.empty() ? 0 : RowOf(set.delays, index, set.receiver_count)[ear];
    if (!(delay >= 0 && delay <= static_cast<double>(options.limits.max_taps))) {
      return BadInput("has a delay of {} samples, which is not from 0 to {}", delay,
                      options.limits.max_taps);
    }
    const int64_t length = set.tap_count + std::llround(delay);
    RETURN_IF_ERROR(
        Prefixed("is too large: ", options.limits.Check(length, length * filter.channel_count)));
    const auto taps = std::span(measured).subspan(ear * set.tap_count, set.tap_count);
    filter.SetChannel(input * static_cast<int>(set.receiver_count) + ear, Delayed(taps, delay));
  }
  const Point source = SourceOf(set, index);
  const double off = source.DegreesFrom(wanted);
  Notice notice =
      Info("took measurement {} of {}{}, at azimuth {:g}, elevation {:g} and {:.3g} m", index + 1,
           set.count, speaker.name.empty() ? "" : fmt::format(" for the {}", speaker.name),
           Rounded(source.azimuth()), Rounded(source.elevation()), source.radius());
  if (off > kFarDegrees + 0.01) {
    notice =
        Warning("{}, which is the nearest, but {:.0f} degrees from azimuth {:g}, elevation {:g}",
                notice.text, off, speaker.azimuth, elevation);
  }
  filter.notices.push_back(notice);
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<FilterData> PickMeasurements(const Measurements& set,
                                            const FilterFileOptions& options) {
  RETURN_IF_ERROR(CheckSizes(set, options.limits));
  if (options.speakers && set.receiver_count != 2) {
    return BadInput("has {}, and --speakers needs two ears", Count(set.receiver_count, "receiver"));
  }
  const std::vector<Speaker> speakers =
      options.speakers ? SpeakersOf(*options.speakers)
                       : std::vector<Speaker>{{"", options.azimuth.value_or(0)}};
  FilterData filter = {.channel_count = static_cast<int>(std::ssize(speakers) * set.receiver_count),
                       .input_count = options.speakers ? static_cast<int>(speakers.size()) : 0};
  for (int input = 0; input < std::ssize(speakers); ++input) {
    RETURN_IF_ERROR(AddDirection(set, speakers[input], input, options, filter));
  }
  if (!options.speakers && !options.azimuth && !options.elevation && set.count > 1) {
    filter.notices.push_back(
        Info("--azimuth and --elevation choose another direction, and --speakers a layout"));
  }
  return filter;
}

absl::StatusOr<FilterData> ReadSofa(InputFile& file, const FilterFileOptions& options) {
  return ReadConfined(file, [&](int descriptor) {
    return Prefixed(file.name() + " ", LoadSofa(descriptor, options));
  });
}

}  // namespace faltung::filters
