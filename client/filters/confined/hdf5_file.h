// Reads HDF5, which is the container of SOFA sets and of MAT-files of version 7.3. These functions
// are only for the child of ReadConfined, since they free nothing. An error continues a sentence
// that starts with the name of the file or the array.

#pragma once

#include <absl/status/statusor.h>
#include <dlfcn.h>
#include <hdf5.h>

#include <cstdint>
#include <string>
#include <vector>

// A function or a variable of the loaded libraries, with the type that their headers give it.
#define FALTUNG_LOADED(name) (*reinterpret_cast<decltype(&(name))>(dlsym(RTLD_DEFAULT, #name)))

namespace faltung::filters {

// Loads libmatio, and HDF5 with it. Linking them would slow down every start of the program.
absl::Status LoadMatio();

// Call this after LoadMatio, unless you call OpenHdf5.
absl::Status StartHdf5();

// Opens the file, and then calls ForbidOpening.
absl::StatusOr<hid_t> OpenHdf5(int descriptor);

absl::Status TakesTooMuchMemory();
// The error for a call into HDF5 that has just failed.
absl::Status Hdf5Failure();

// These refuse a member that is a link to some path, and a dataset whose values are in another
// file.
absl::Status CheckIsOwnMember(hid_t group, const char* name);
absl::Status CheckIsStoredHere(hid_t dataset);

// Empty if the attribute is missing, is not text, or takes more than 255 bytes.
std::string TextAttribute(hid_t object, const char* name);

// The lengths of a dataset's dimensions, with the one that varies slowest first.
std::vector<int64_t> DimensionsOf(hid_t dataset);

// Reads values of `type`: all of them, or those that `selection` picks in the file.
absl::Status ReadDataset(hid_t dataset, hid_t type, void* out, hid_t selection = H5S_ALL);

}  // namespace faltung::filters
