#include "client/filters/mat/mat.h"

#include <string>
#include <vector>

#include "client/common/errors.h"
#include "client/filters/arrays/variables.h"
#include "client/filters/confined/child_process.h"
#include "client/filters/mat/mat_check.h"
#include "client/filters/mat/mat_library.h"

namespace faltung::filters {
namespace {

// For the libraries' own needs: their caches, the list of variables, and a chunk of HDF5.
constexpr int64_t kWorkingBytes = int64_t{96} << 20;

absl::StatusOr<FilterData> LoadAndRead(int descriptor, bool is_hdf5,
                                       const FilterFileOptions& options, const std::string& name) {
  if (const absl::Status loaded = LoadMatio(); !loaded.ok()) {
    return BadInput("{} {}", name, std::string(loaded.message()));
  }
  AllowMemory(kWorkingBytes);
  const absl::StatusOr<std::vector<Variable>> variables =
      is_hdf5 ? ListMat73(descriptor) : ListMat5(descriptor, options.limits);
  if (!variables.ok()) return BadInput("{} {}", name, std::string(variables.status().message()));
  return PickFilter(*variables, options, name);
}

}  // namespace

absl::Status SparseMatrixError() { return BadInput("is a sparse matrix; save it with full()"); }

size_t MakeRoomFor(const std::vector<int64_t>& shape, bool is_complex) {
  const auto count = static_cast<int64_t>(ElementCount(shape));
  // The table, and beside it a packed and an unpacked chunk of its size, or an I/Q matrix.
  AllowMemory(kWorkingBytes + 4 * count * (is_complex ? 16 : 8));
  return count;
}

bool IsMatVersion4(std::string_view start) { return SizeOfMat4Variable(start).has_value(); }

absl::StatusOr<FilterData> ReadMat(InputFile& file, const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(516));
  const bool is_hdf5 = start.starts_with("MATLAB 7.3") || start.ends_with("\x89HDF");
  ASSIGN_OR_RETURN(const int descriptor, file.MakeSeekable());
  return ReadConfined(file.name(),
                      [&] { return LoadAndRead(descriptor, is_hdf5, options, file.name()); });
}

}  // namespace faltung::filters
