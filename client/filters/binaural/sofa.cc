#include "client/filters/binaural/sofa.h"

#include <absl/strings/ascii.h>
#include <hdf5.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <string>
#include <vector>

#include "client/common/terminal.h"
#include "client/filters/arrays/variables.h"
#include "client/filters/binaural/measurements.h"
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

// Reads a View or an Up, which need not state its coordinates. An Up has those of its View, unless
// it is the format's default of (0, 0, 1), which writers leave as it is beside a spherical View.
absl::StatusOr<Points> ReadAxis(hid_t file, const char* name, const Points& view = {}) {
  std::string type;
  ASSIGN_OR_RETURN(std::vector<double> values, ReadVariable(file, name, &type));
  bool is_default = true;
  for (size_t i = 0; i < values.size(); ++i) is_default &= values[i] == (i % 3 == 2 ? 1 : 0);
  return Points{std::move(values),
                type.empty() ? view.is_spherical && !is_default : type == "spherical"};
}

// The file has the measurements in the last dimension of this variable, and not in the first.
absl::StatusOr<Points> ReadEmitters(hid_t file, int64_t emitter_count) {
  ASSIGN_OR_RETURN(Points points, ReadPoints(file, "EmitterPosition"));
  const int64_t row_size = 3 * emitter_count;
  const int64_t rows = row_size > 0 ? std::ssize(points.values) / row_size : 0;
  const std::vector<double> stored = points.values;
  for (int64_t i = 0; i < rows * row_size; ++i)
    points.values[i] = stored[i % row_size * rows + i / row_size];
  return points;
}

// `emitter_axis` is the dimension that counts the emitters, or 0 if there is none.
absl::StatusOr<std::vector<double>> ReadMeasurement(hid_t responses, size_t emitter_axis,
                                                    int64_t index, int64_t emitter) {
  const std::vector<int64_t> shape = DimensionsOf(responses);
  std::vector<hsize_t> start(shape.size());
  std::vector<hsize_t> count(shape.begin(), shape.end());
  start[emitter_axis] = emitter;
  start[0] = index;
  count[0] = count[emitter_axis] = 1;
  const hid_t selection = FALTUNG_LOADED(H5Dget_space)(responses);
  if (FALTUNG_LOADED(H5Sselect_hyperslab)(selection, H5S_SELECT_SET, start.data(), nullptr,
                                          count.data(), nullptr) < 0) {
    return Hdf5Failure();
  }
  std::vector<double> taps(count[1] * count[2] * (emitter_axis > 0 ? count[3] : 1));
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
  // FIR has measurements, receivers and taps. FIRE has emitters before the taps, and FIR-E after
  // them.
  const size_t emitter_axis = type == "FIRE" ? 2 : type == "FIR-E" ? 3 : 0;
  if (emitter_axis > 0 ? shape.size() != 4 : type != "FIR" || shape.size() != 3) {
    return BadInput(
        "is a SOFA set of the convention {} and the data type {}. Only impulse responses can be "
        "read: a Data.IR of measurements, receivers and taps (FIR), or with emitters too (FIR-E or "
        "FIRE)",
        Excerpt(convention), Excerpt(type));
  }
  Measurements set = {shape[0], shape[1], shape[emitter_axis == 2 ? 3 : 2],
                      std::bind_front(ReadMeasurement, responses, emitter_axis)};
  ASSIGN_OR_RETURN(set.rates_hz, ReadVariable(file, "Data.SamplingRate"));
  ASSIGN_OR_RETURN(set.delays, ReadVariable(file, "Data.Delay"));
  if (convention == "SimpleHeadphoneIR") return set;
  ASSIGN_OR_RETURN(set.sources, ReadPoints(file, "SourcePosition"));
  if (set.sources.values.empty()) return BadInput("lacks SourcePosition");
  // Sources that are all zeros are a placeholder, and not many measurements from straight ahead.
  if (set.count > 1 &&
      std::ranges::all_of(set.sources.values, [](double value) { return value == 0; }))
    set.sources.is_spherical = false;
  ASSIGN_OR_RETURN(set.listener_views, ReadAxis(file, "ListenerView"));
  ASSIGN_OR_RETURN(set.listener_ups, ReadAxis(file, "ListenerUp", set.listener_views));
  // In this convention the listener is at the origin by definition, whatever the variable says.
  // Some of its sets also give (0, 0, 1) for both axes, meaning a spherical ahead and a cartesian
  // up.
  if (convention != "SimpleFreeFieldHRIR") {
    ASSIGN_OR_RETURN(set.listeners, ReadPoints(file, "ListenerPosition"));
  } else if (set.listener_views.values == set.listener_ups.values) {
    set.listener_views = set.listener_ups = {};
  }
  if (emitter_axis == 0) return set;
  set.emitter_count = std::min<int64_t>(shape[emitter_axis], INT32_MAX);
  ASSIGN_OR_RETURN(set.emitters, ReadEmitters(file, set.emitter_count));
  ASSIGN_OR_RETURN(set.source_views, ReadAxis(file, "SourceView"));
  ASSIGN_OR_RETURN(set.source_ups, ReadAxis(file, "SourceUp", set.source_views));
  return set;
}

absl::StatusOr<FilterData> LoadSofa(int descriptor, const FilterFileOptions& options) {
  RETURN_IF_ERROR(LoadMatio());
  AllowMemory(kSofaMemoryBytes);
  ASSIGN_OR_RETURN(const hid_t file, OpenHdf5(descriptor));
  ASSIGN_OR_RETURN(const Measurements set, ReadMeasurements(file));
  return PickMeasurements(set, options);
}

}  // namespace

absl::StatusOr<FilterData> ReadSofa(InputFile& file, const FilterFileOptions& options) {
  return ReadConfined(file, [&](int descriptor) {
    return Prefixed(file.name() + " ", LoadSofa(descriptor, options));
  });
}

}  // namespace faltung::filters
