// What the readers of MAT-files share. They run in a child process of ReadConfined, which loads
// libmatio, and HDF5 with it, and ends without freeing anything.

#ifndef FALTUNG_CLIENT_FILTERS_MAT_MAT_LIBRARY_H_
#define FALTUNG_CLIENT_FILTERS_MAT_MAT_LIBRARY_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <vector>

#include "client/filters/arrays/variables.h"
#include "client/filters/confined/hdf5_file.h"
#include "client/filters/filter_data.h"

namespace faltung::filters {

// These list the arrays of a file, and their errors follow its name.

// Versions 4 and 5.
absl::StatusOr<std::vector<Variable>> ListMat5(int descriptor, const TapLimits& limits);
// Version 7.3 is HDF5. libmatio cannot read the class names that h5py writes there, and stops
// listing at the first variable that it does not know, so this uses HDF5 itself.
absl::StatusOr<std::vector<Variable>> ListMat73(int descriptor);

// This error follows the name of an array.
absl::Status SparseMatrixError();

// Raises the cap on memory for reading an array of this shape, and gives its number of elements.
size_t MakeRoomFor(const std::vector<int64_t>& shape, bool is_complex);

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_MAT_MAT_LIBRARY_H_
