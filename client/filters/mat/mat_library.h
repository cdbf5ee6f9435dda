// What the readers of MAT-files share. They run in the child of ReadConfined. An error continues a
// sentence that starts with the name of the file or the array.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <vector>

#include "client/filters/arrays/variables.h"
#include "client/filters/confined/hdf5_file.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// Lists the arrays of a file of version 4 or 5.
absl::StatusOr<std::vector<Variable>> ListMat5(int descriptor, const TapLimits& limits);
// The same for version 7.3, which is HDF5. libmatio cannot read the class names that h5py writes
// there, and stops listing at the first variable that it does not know, so this uses HDF5 itself.
absl::StatusOr<std::vector<Variable>> ListMat73(int descriptor);

absl::Status TooManyArrays();
absl::Status SparseMatrixError();

// For the libraries' own needs: their caches, the list of variables, and a chunk of HDF5.
inline constexpr int64_t kMatWorkingBytes = int64_t{96} << 20;

// Raises the cap on memory for reading an array of this shape, and gives its number of elements.
size_t MakeRoomFor(const std::vector<int64_t>& shape, bool is_complex);

}  // namespace faltung::filters
