#include <hdf5.h>

#include <algorithm>
#include <array>
#include <string>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/filters/arrays/element.h"
#include "client/filters/confined/child_process.h"
#include "client/filters/confined/hdf5_file.h"
#include "client/filters/mat/mat_library.h"

namespace faltung::filters {
namespace {

bool HasAttribute(hid_t object, const char* name) {
  return FALTUNG_LOADED(H5Aexists)(object, name) > 0;
}

// A complex number is a record of its two parts.
absl::StatusOr<TapTable> ReadNumbers(hid_t dataset, const std::vector<int64_t>& shape) {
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
  FromColumnMajor(shape, table);
  return table;
}

// The shape as MATLAB shows it, which is the reverse of HDF5's.
std::vector<int64_t> ShapeOf(hid_t dataset) {
  if (HasAttribute(dataset, "MATLAB_empty")) return {0, 0};
  std::vector<int64_t> shape = DimensionsOf(dataset);
  std::ranges::reverse(shape);
  return shape;
}

class Hdf5Lister {
 public:
  std::vector<Variable> variables() && { return std::move(variables_); }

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

 private:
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
      variables_.push_back({parent + name, shape, [=] { return ReadNumbers(object, shape); }});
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

absl::StatusOr<std::vector<Variable>> ListMat73(int descriptor) {
  AllowMemory(kMatWorkingBytes);
  ASSIGN_OR_RETURN(const hid_t file, OpenHdf5(descriptor));
  Hdf5Lister lister;
  RETURN_IF_ERROR(lister.AddMembers(file, "", 0));
  return std::move(lister).variables();
}

}  // namespace faltung::filters
