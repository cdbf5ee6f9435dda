#include "client/filters/confined/hdf5_file.h"

#include <hdf5.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdlib>
#include <cstring>

#include "client/common/errors.h"
#include "client/filters/confined/child_process.h"

namespace faltung::filters {
namespace {

absl::Status LeadsElsewhere() { return BadInput("refers to another file, which is not followed"); }

}  // namespace

absl::Status LoadMatio() {
  // A lock would fail on some network file systems, and a plugin is code that a file could name.
  setenv("HDF5_USE_FILE_LOCKING", "FALSE", 1);
  setenv("HDF5_PLUGIN_PRELOAD", "::", 1);
  if (dlopen(FALTUNG_MATIO_LIBRARY, RTLD_LAZY | RTLD_GLOBAL) != nullptr) return absl::OkStatus();
  return BadInput("cannot be read without libmatio: {}", dlerror());
}

absl::Status StartHdf5() {
  if (dlsym(RTLD_DEFAULT, "H5Fopen") == nullptr) {
    return BadInput("is in HDF5, which this libmatio was built without; save a MAT-file with -v7");
  }
  FALTUNG_LOADED(H5open)();
  FALTUNG_LOADED(H5Eset_auto2)(H5E_DEFAULT, nullptr, nullptr);
  return absl::OkStatus();
}

absl::StatusOr<hid_t> OpenHdf5(int descriptor) {
  constexpr unsigned kReadOnly = 0;  // The macro H5F_ACC_RDONLY would need HDF5 to be linked.
  RETURN_IF_ERROR(StartHdf5());
  // The default driver resolves the path, which fails for the unnamed copy of a pipe.
  const hid_t access = FALTUNG_LOADED(H5Pcreate)(FALTUNG_LOADED(H5P_CLS_FILE_ACCESS_ID_g));
  FALTUNG_LOADED(H5Pset_fapl_stdio)(access);
  errno = 0;
  const hid_t file = FALTUNG_LOADED(H5Fopen)(fmt::format("/proc/self/fd/{}", descriptor).c_str(),
                                             kReadOnly, access);
  if (file < 0) return Hdf5Failure();
  ForbidOpening();
  return file;
}

absl::Status TakesTooMuchMemory() {
  return BadInput("takes more memory to unpack than the size limit allows");
}

absl::Status Hdf5Failure() {
  if (errno == ENOMEM) return TakesTooMuchMemory();
  return BadInput("is damaged or cut short");
}

absl::Status CheckIsOwnMember(hid_t group, const char* name) {
  // Only a link that names a path has a value.
  return FALTUNG_LOADED(H5Lget_val)(group, name, nullptr, 0, H5P_DEFAULT) >= 0 ? LeadsElsewhere()
                                                                               : absl::OkStatus();
}

absl::Status CheckIsStoredHere(hid_t dataset) {
  const hid_t properties = FALTUNG_LOADED(H5Dget_create_plist)(dataset);
  const bool is_elsewhere = FALTUNG_LOADED(H5Pget_layout)(properties) == H5D_VIRTUAL ||
                            FALTUNG_LOADED(H5Pget_external_count)(properties) > 0;
  return is_elsewhere ? LeadsElsewhere() : absl::OkStatus();
}

std::string TextAttribute(hid_t object, const char* name) {
  const hid_t attribute = FALTUNG_LOADED(H5Aopen)(object, name, H5P_DEFAULT);
  const hid_t type = FALTUNG_LOADED(H5Aget_type)(attribute);
  std::array<char, 256> text{};
  const char* start = text.data();
  if (FALTUNG_LOADED(H5Tget_class)(type) == H5T_STRING &&
      FALTUNG_LOADED(H5Aget_storage_size)(attribute) < text.size()) {
    const bool is_pointer = FALTUNG_LOADED(H5Tis_variable_str)(type) > 0;
    FALTUNG_LOADED(H5Aread)(attribute, type, text.data());
    if (is_pointer) std::memcpy(&start, text.data(), sizeof(start));
  }
  FALTUNG_LOADED(H5Aclose)(attribute);
  return start != nullptr ? start : "";
}

std::vector<int64_t> DimensionsOf(hid_t dataset) {
  std::array<hsize_t, H5S_MAX_RANK> lengths{};
  const hid_t space = FALTUNG_LOADED(H5Dget_space)(dataset);
  const int rank = FALTUNG_LOADED(H5Sget_simple_extent_dims)(space, lengths.data(), nullptr);
  std::vector<int64_t> shape(std::max(0, rank));
  for (int i = 0; i < rank; ++i)
    shape[i] = static_cast<int64_t>(std::min<hsize_t>(lengths[i], INT64_MAX));
  return shape;
}

absl::Status ReadDataset(hid_t dataset, hid_t type, void* out, hid_t selection) {
  RETURN_IF_ERROR(CheckIsStoredHere(dataset));
  if (FALTUNG_LOADED(H5Dget_storage_size)(dataset) == 0) {
    return BadInput("has a shape, but its values were never written");
  }
  hid_t in_memory = H5S_ALL;
  if (selection != H5S_ALL) {
    const auto count = static_cast<hsize_t>(FALTUNG_LOADED(H5Sget_select_npoints)(selection));
    in_memory = FALTUNG_LOADED(H5Screate_simple)(1, &count, nullptr);
  }
  errno = 0;
  const herr_t error =
      FALTUNG_LOADED(H5Dread)(dataset, type, in_memory, selection, H5P_DEFAULT, out);
  return error < 0 ? Hdf5Failure() : absl::OkStatus();
}

}  // namespace faltung::filters
