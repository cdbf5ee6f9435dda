#include <matio.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/filters/arrays/element.h"
#include "client/filters/confined/child_process.h"
#include "client/filters/mat/mat_check.h"
#include "client/filters/mat/mat_library.h"

namespace faltung::filters {
namespace {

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
  FromColumnMajor(shape, table);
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
    variables.push_back({path, shape, [=] { return ReadMatVariable(file, variable, shape); }});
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

}  // namespace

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

}  // namespace faltung::filters
