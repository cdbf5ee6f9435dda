#include "client/filters/mat/mat.h"

#include <string>
#include <vector>

#include "client/common/errors.h"
#include "client/filters/arrays/variables.h"
#include "client/filters/confined/child_process.h"
#include "client/filters/mat/mat_library.h"

namespace faltung::filters {

absl::Status TooManyArrays() {
  return BadInput("holds too many arrays, or nests them too deeply; save the taps alone");
}

absl::Status SparseMatrixError() { return BadInput("is a sparse matrix; save it with full()"); }

size_t MakeRoomFor(const std::vector<int64_t>& shape, bool is_complex) {
  const auto count = static_cast<int64_t>(ElementCount(shape));
  // The table may have a packed and an unpacked chunk of its size beside it, or an I/Q matrix.
  AllowMemory(kMatWorkingBytes + 4 * count * (is_complex ? 16 : 8));
  return count;
}

absl::StatusOr<FilterData> ReadMat(InputFile& file, const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(516));
  const bool is_hdf5 = start.starts_with("MATLAB 7.3") || start.ends_with("\x89HDF");
  const std::string subject = file.name() + " ";
  return ReadConfined(file, [&](int descriptor) -> absl::StatusOr<FilterData> {
    RETURN_IF_ERROR(Prefixed(subject, LoadMatio()));
    ASSIGN_OR_RETURN(
        const std::vector<Variable> variables,
        Prefixed(subject, is_hdf5 ? ListMat73(descriptor) : ListMat5(descriptor, options.limits)));
    return PickFilter(variables, options, file.name());
  });
}

}  // namespace faltung::filters
