#include "client/filters/mat/mat.h"

#include <hdf5.h>
#include <matio.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/filters/arrays/numpy.h"
#include "client/filters/arrays/variables.h"
#include "client/filters/confined/child_process.h"
#include "client/filters/confined/hdf5_file.h"
#include "client/filters/mat/mat_check.h"

namespace faltung::filters {
namespace {

// Everything in this namespace runs in the child of ReadConfined. An error continues a sentence
// that starts with the name of the file or the array.

// For the libraries' own needs: their caches, the list of variables, and a chunk of HDF5.
constexpr int64_t kMatWorkingBytes = int64_t{96} << 20;

absl::Status TooManyArrays() {
  return BadInput("holds too many arrays, or nests them too deeply; save the taps alone");
}

absl::Status SparseMatrixError() { return BadInput("is a sparse matrix; save it with full()"); }

// Raises the cap on memory for reading an array of this shape, and gives its number of elements.
size_t MakeRoomFor(const std::vector<int64_t>& shape, bool is_complex) {
  const auto count = static_cast<int64_t>(ElementCount(shape));
  // The table may have a packed and an unpacked chunk of its size beside it, or an I/Q matrix.
  AllowMemory(kMatWorkingBytes + 4 * count * (is_complex ? 16 : 8));
  return count;
}

// The first error that libmatio has logged. Some of its functions report one in no other way.
std::string& MatioError() {
  static auto* const kError = new std::string;
  return *kError;
}

void LogMatioError(int level, char* message) {  // NOLINT(readability-non-const-parameter)
  constexpr int kErrors = MATIO_LOG_LEVEL_ERROR | (MATIO_LOG_LEVEL_CRITICAL);
  if ((level & kErrors) != 0 && MatioError().empty()) {
    MatioError().assign(message, std::min<size_t>(100, std::strcspn(message, "\n")));
  }
}

std::optional<ElementType> ElementTypeOf(matio_classes type) {
  if (type == MAT_C_DOUBLE || type == MAT_C_SINGLE) return {{'f', type == MAT_C_DOUBLE ? 8 : 4}};
  if (type < MAT_C_INT8 || type > MAT_C_UINT64) return std::nullopt;
  const int index = type - MAT_C_INT8;  // Each size has a signed class and then an unsigned one.
  return {{index % 2 == 0 ? 'i' : 'u', 1 << index / 2}};
}

absl::Status MatioStatus() {
  if (errno == ENOMEM) return TakesTooMuchMemory();
  if (MatioError().empty()) return absl::OkStatus();
  return BadInput("is damaged or cut short: {}", std::exchange(MatioError(), ""));
}

absl::StatusOr<TapTable> ReadMatVariable(mat_t* file, matvar_t* variable,
                                         const std::vector<int64_t>& shape) {
  const std::optional<ElementType> type = ElementTypeOf(variable->class_type);
  if (!type) return SparseMatrixError();
  const size_t count = MakeRoomFor(shape, variable->isComplex != 0);
  if (variable->data == nullptr) {
    errno = 0;
    const int error = FALTUNG_LOADED(Mat_VarReadDataAll)(file, variable);
    if (error != 0 || !MatioError().empty()) variable->data = nullptr;
    RETURN_IF_ERROR(MatioStatus());
  }
  if (variable->data == nullptr || variable->nbytes != count * type->size) {
    return BadInput("is damaged or cut short");
  }
  const auto convert = [&](void* data) {
    const std::string_view bytes(static_cast<const char*>(data), variable->nbytes);
    std::vector<double> values(count);
    for (size_t i = 0; i < count; ++i) values[i] = ReadElement(bytes.substr(i * type->size), *type);
    return values;
  };
  const auto* parts = static_cast<const mat_complex_split_t*>(variable->data);
  TapTable table = variable->isComplex != 0 ? TapTable{convert(parts->Re), convert(parts->Im)}
                                            : TapTable{convert(variable->data)};
  if (count > kMaxPreviewValues) FALTUNG_LOADED(Mat_VarFree)(variable);
  return table;
}

// Adds a numeric array, or the arrays within a struct or a cell.
absl::Status AddMatVariable(mat_t* file, matvar_t* variable, const std::string& path,
                            std::vector<Variable>& variables) {
  if (variable == nullptr || variable->dims == nullptr || variable->isLogical != 0) {
    return absl::OkStatus();
  }
  if (variables.size() > kMaxVariables) return TooManyArrays();
  const std::vector<int64_t> shape(variable->dims, variable->dims + variable->rank);
  if (ElementTypeOf(variable->class_type) || variable->class_type == MAT_C_SPARSE) {
    const auto read = [=] { return ReadMatVariable(file, variable, shape); };
    variables.push_back({path, shape, read, /*is_column_major=*/true});
  }
  const bool is_struct = variable->class_type == MAT_C_STRUCT;
  if ((!is_struct && variable->class_type != MAT_C_CELL) || variable->data == nullptr) {
    return absl::OkStatus();
  }
  const size_t field_count = is_struct ? FALTUNG_LOADED(Mat_VarGetNumberOfFields)(variable) : 1;
  char* const* fields = FALTUNG_LOADED(Mat_VarGetStructFieldnames)(variable);
  const size_t count = variable->nbytes / sizeof(matvar_t*);
  for (size_t i = 0; i < count && field_count > 0; ++i) {
    const size_t number = i / field_count + 1;
    const std::string member =
        !is_struct             ? fmt::format("{}{{{}}}", path, number)
        : count == field_count ? fmt::format("{}.{}", path, fields[i])
                               : fmt::format("{}({}).{}", path, number, fields[i % field_count]);
    RETURN_IF_ERROR(
        AddMatVariable(file, static_cast<matvar_t**>(variable->data)[i], member, variables));
  }
  return absl::OkStatus();
}

// Lists the arrays of a file of version 4 or 5.
absl::StatusOr<std::vector<Variable>> ListMat5(int descriptor, const TapLimits& limits) {
  const auto size = static_cast<size_t>(lseek(descriptor, 0, SEEK_END));
  const void* content = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, descriptor, 0);
  if (content == MAP_FAILED) return BadInput("cannot be read: {}", std::strerror(errno));
  RETURN_IF_ERROR(CheckMat({static_cast<const char*>(content), size}, limits));
  AllowMemory(kMatWorkingBytes);
  FALTUNG_LOADED(Mat_LogInitFunc)("faltung", LogMatioError);
  mat_t* file =
      FALTUNG_LOADED(Mat_Open)(fmt::format("/proc/self/fd/{}", descriptor).c_str(), MAT_ACC_RDONLY);
  if (file == nullptr) return BadInput("is a MAT-file that is damaged or cut short");
  errno = 0;
  std::vector<Variable> variables;
  while (matvar_t* variable = FALTUNG_LOADED(Mat_VarReadNextInfo)(file)) {
    // The variable without a name is where MATLAB keeps the insides of objects.
    if (variable->name == nullptr || *variable->name == 0) continue;
    RETURN_IF_ERROR(AddMatVariable(file, variable, variable->name, variables));
  }
  // After a listing that broke off, the wrong array might pass for the only one.
  RETURN_IF_ERROR(MatioStatus());
  return variables;
}

bool HasAttribute(hid_t object, const char* name) {
  return FALTUNG_LOADED(H5Aexists)(object, name) > 0;
}

// A complex number is a record of its two parts.
absl::StatusOr<TapTable> ReadHdf5Array(hid_t dataset, const std::vector<int64_t>& shape) {
  const hid_t stored = FALTUNG_LOADED(H5Dget_type)(dataset);
  const bool is_complex = FALTUNG_LOADED(H5Tget_class)(stored) == H5T_COMPOUND;
  const size_t count = MakeRoomFor(shape, is_complex);
  const hid_t as_double = FALTUNG_LOADED(H5T_NATIVE_DOUBLE_g);
  TapTable table = {std::vector<double>(count), std::vector<double>(is_complex ? count : 0)};
  if (!is_complex) RETURN_IF_ERROR(ReadDataset(dataset, as_double, table.real.data()));
  for (unsigned part = 0; is_complex && part < 2; ++part) {
    const char* name = FALTUNG_LOADED(H5Tget_member_name)(stored, part);
    if (name == nullptr || *name != "ri"[part]) return BadInput("holds records, and not numbers");
    const hid_t record = FALTUNG_LOADED(H5Tcreate)(H5T_COMPOUND, sizeof(double));
    FALTUNG_LOADED(H5Tinsert)(record, name, 0, as_double);
    RETURN_IF_ERROR(ReadDataset(dataset, record, (part == 0 ? table.real : table.imag).data()));
  }
  return table;
}

// The shape as MATLAB shows it, which is the reverse of HDF5's.
std::vector<int64_t> ShapeOf(hid_t dataset) {
  if (HasAttribute(dataset, "MATLAB_empty")) return {0, 0};
  std::vector<int64_t> shape = DimensionsOf(dataset);
  std::ranges::reverse(shape);
  return shape;
}

// Lists the arrays of a file of version 7.3, which is HDF5. libmatio cannot read the class names
// that h5py writes there, and stops listing at the first variable that it does not know.
class Hdf5Lister {
 public:
  absl::StatusOr<std::vector<Variable>> List(int descriptor) && {
    AllowMemory(kMatWorkingBytes);
    ASSIGN_OR_RETURN(const hid_t file, OpenHdf5(descriptor));
    RETURN_IF_ERROR(AddMembers(file, "", 0));
    return std::move(variables_);
  }

 private:
  absl::Status AddMembers(hid_t group, const std::string& path, size_t depth) {
    H5G_info_t info{};
    if (FALTUNG_LOADED(H5Gget_info)(group, &info) < 0) return Hdf5Failure();
    for (hsize_t i = 0; i < info.nlinks; ++i) {
      std::array<char, 256> name{};
      if (FALTUNG_LOADED(H5Lget_name_by_idx)(group, ".", H5_INDEX_NAME, H5_ITER_INC, i, name.data(),
                                             name.size(), H5P_DEFAULT) < 0) {
        return Hdf5Failure();
      }
      if (name.front() == '#') continue;  // Where the members of cells and objects are kept.
      RETURN_IF_ERROR(CheckIsOwnMember(group, name.data()));
      const hid_t member = FALTUNG_LOADED(H5Oopen)(group, name.data(), H5P_DEFAULT);
      RETURN_IF_ERROR(
          Add(member, path, fmt::format("{}{}", path.empty() ? "" : ".", name.data()), depth));
    }
    return absl::OkStatus();
  }

  absl::Status Add(hid_t object, const std::string& parent, const std::string& name, size_t depth) {
    if (object < 0) return Hdf5Failure();
    if (depth > kMaxNesting || ++object_count_ > kMaxVariables) return TooManyArrays();
    // Such as "double" or "struct". Empty if the writer has left it out.
    const std::string kind = TextAttribute(object, "MATLAB_class");
    if (HasAttribute(object, "MATLAB_sparse")) {
      variables_.push_back(
          {parent + name, {2}, []() -> absl::StatusOr<TapTable> { return SparseMatrixError(); }});
      return absl::OkStatus();
    }
    if (FALTUNG_LOADED(H5Iget_type)(object) == H5I_GROUP) {
      const bool is_struct = kind == "struct" || kind.empty();
      return is_struct ? AddMembers(object, parent + name, depth + 1) : absl::OkStatus();
    }
    const H5T_class_t type = FALTUNG_LOADED(H5Tget_class)(FALTUNG_LOADED(H5Dget_type)(object));
    const std::vector<int64_t> shape = ShapeOf(object);
    if (type == H5T_REFERENCE)
      return AddReferenced(object, shape, kind == "cell", parent, name, depth);
    const bool is_numeric = kind.empty() || kind == "double" || kind == "single" ||
                            kind.starts_with("int") || kind.starts_with("uint") ||
                            kind.starts_with("float");
    if (is_numeric && (type == H5T_FLOAT || type == H5T_INTEGER || type == H5T_COMPOUND)) {
      const auto read = [=] { return ReadHdf5Array(object, shape); };
      variables_.push_back({parent + name, shape, read, /*is_column_major=*/true});
    }
    return absl::OkStatus();
  }

  // Adds the members of a cell array, or one field of all the structs in an array.
  absl::Status AddReferenced(hid_t dataset, const std::vector<int64_t>& shape, bool is_cell,
                             const std::string& parent, const std::string& name, size_t depth) {
    const double count = ElementCount(shape);
    if (count > kMaxVariables) return TooManyArrays();
    if (count == 0) return absl::OkStatus();
    std::vector<hobj_ref_t> references(static_cast<size_t>(count));
    RETURN_IF_ERROR(ReadDataset(dataset, FALTUNG_LOADED(H5T_STD_REF_OBJ_g), references.data()));
    for (size_t i = 0; i < references.size(); ++i) {
      const hid_t member =
          FALTUNG_LOADED(H5Rdereference2)(dataset, H5P_DEFAULT, H5R_OBJECT, &references[i]);
      const std::string element = is_cell || parent.empty() ? fmt::format("{}{{{}}}", name, i + 1)
                                                            : fmt::format("({}){}", i + 1, name);
      RETURN_IF_ERROR(Add(member, parent, element, depth + 1));
    }
    return absl::OkStatus();
  }

  std::vector<Variable> variables_;
  size_t object_count_ = 0;
};

}  // namespace

absl::StatusOr<FilterData> ReadMat(InputFile& file, const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const std::string_view start, file.Peek(516));
  const bool is_hdf5 = start.starts_with("MATLAB 7.3") || start.ends_with("\x89HDF");
  const std::string subject = file.name() + " ";
  return ReadConfined(file, [&](int descriptor) -> absl::StatusOr<FilterData> {
    RETURN_IF_ERROR(Prefixed(subject, LoadMatio()));
    ASSIGN_OR_RETURN(const std::vector<Variable> variables,
                     Prefixed(subject, is_hdf5 ? Hdf5Lister().List(descriptor)
                                               : ListMat5(descriptor, options.limits)));
    return PickFilter(variables, options, file.name());
  });
}

}  // namespace faltung::filters
