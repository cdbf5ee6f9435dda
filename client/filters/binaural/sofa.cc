#include "client/filters/binaural/sofa.h"

#include <absl/strings/ascii.h>
#include <hdf5.h>

#include <algorithm>
#include <array>
#include <cmath>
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

}  // namespace

absl::StatusOr<FilterData> ReadSofa(InputFile& file, const FilterFileOptions& options) {
  return ReadConfined(file, [&](int descriptor) {
    return Prefixed(file.name() + " ", LoadSofa(descriptor, options));
  });
}

}  // namespace faltung::filters
