#include "client/filters/arrays/mat.h"

#include <dlfcn.h>

#include <cstdlib>
#include <string>
#include <vector>

#include "client/common/errors.h"
#include "client/filters/arrays/mat_check.h"
#include "client/filters/arrays/mat_library.h"
#include "client/filters/arrays/variables.h"
#include "client/filters/confined.h"

namespace faltung::filters {
namespace {

// For the libraries' own needs: their caches, the list of variables, and a chunk of HDF5.
constexpr int64_t kWorkingBytes = int64_t{96} << 20;

absl::StatusOr<FilterData> LoadAndRead(int descriptor, bool is_hdf5,
                                       const FilterFileOptions& options, const std::string& name) {
  // A lock would fail on some network file systems, and a plugin is code that a file could name.
  setenv("HDF5_USE_FILE_LOCKING", "FALSE", 1);
  setenv("HDF5_PLUGIN_PRELOAD", "::", 1);
  if (dlopen(FALTUNG_MATIO_LIBRARY, RTLD_LAZY | RTLD_GLOBAL) == nullptr) {
    return BadInput("{} is a MAT-file, which needs libmatio: {}", name, dlerror());
  }
  AllowMemory(kWorkingBytes);
  const absl::StatusOr<std::vector<Variable>> variables =
      is_hdf5 ? ListMat73(descriptor) : ListMat5(descriptor, options.limits);
  if (!variables.ok()) return BadInput("{} {}", name, std::string(variables.status().message()));
  return PickFilter(*variables, options, name);
}

}  // namespace

absl::Status TakesTooMuchMemory() {
  return BadInput("takes more memory to unpack than the size limit allows");
}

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
