#include "client/filters/binaural/sofa_export.h"

#include <hdf5.h>

#include <algorithm>
#include <map>
#include <string_view>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/filters/confined/hdf5_file.h"
#include "client/filters/reading.h"

namespace faltung::filters {
namespace {

using Attributes = std::vector<std::pair<const char*, std::string>>;

// A netCDF-4 file in memory. That is HDF5 in which each dimension is a dataset, and each variable
// refers to its dimensions. The program ends soon after an export, so nothing is freed.
class NetCdf {
 public:
  explicit NetCdf(const Attributes& attributes) {
    constexpr unsigned kTruncate = 2;  // The macro H5F_ACC_TRUNC would need HDF5 to be linked.
    const hid_t access = FALTUNG_LOADED(H5Pcreate)(FALTUNG_LOADED(H5P_CLS_FILE_ACCESS_ID_g));
    Check(FALTUNG_LOADED(H5Pset_fapl_core)(access, 1 << 20, false));
    const hid_t creation = Ordered(FALTUNG_LOADED(H5P_CLS_FILE_CREATE_ID_g));
    Check(FALTUNG_LOADED(H5Pset_link_creation_order)(creation, kOrder));
    // HDF5 looks for a file of this name first.
    file_ = Check(FALTUNG_LOADED(H5Fcreate)("/dev/null/bank", kTruncate, creation, access));
    Describe(file_, attributes);
  }

  void AddDimension(char letter, hsize_t size) {
    const std::string name(1, letter);
    Dimension& dimension = dimensions_[letter] = {size};
    Describe(Create(name.c_str(), {size}),
             {{"CLASS", "DIMENSION_SCALE"},
              {"NAME",
               fmt::format("This is a netCDF dimension but not a netCDF variable.{:10}", size)}});
    Check(FALTUNG_LOADED(H5Rcreate)(&dimension.reference, file_, name.c_str(), H5R_OBJECT, -1));
  }

  // `letters` are the variable's dimensions, with the one that varies slowest first.
  void AddVariable(const char* name, std::string_view letters, const std::vector<double>& values,
                   const Attributes& attributes = {}) {
    std::vector<hsize_t> shape;
    std::vector<hvl_t> references;
    for (const char letter : letters) {
      shape.push_back(dimensions_.at(letter).size);
      references.push_back({1, &dimensions_.at(letter).reference});
    }
    const hid_t variable = Create(name, shape);
    Check(FALTUNG_LOADED(H5Dwrite)(variable, FALTUNG_LOADED(H5T_NATIVE_DOUBLE_g), H5S_ALL, H5S_ALL,
                                   H5P_DEFAULT, values.data()));
    AddAttribute(variable, "DIMENSION_LIST",
                 FALTUNG_LOADED(H5Tvlen_create)(FALTUNG_LOADED(H5T_STD_REF_OBJ_g)),
                 Space({letters.size()}), references.data());
    Describe(variable, attributes);
  }

  absl::StatusOr<std::string> Bytes() {
    Check(FALTUNG_LOADED(H5Fflush)(file_, H5F_SCOPE_GLOBAL));
    std::string bytes(std::max<ssize_t>(0, FALTUNG_LOADED(H5Fget_file_image)(file_, nullptr, 0)),
                      0);
    Check(FALTUNG_LOADED(H5Fget_file_image)(file_, bytes.data(), bytes.size()));
    if (has_failed_) return absl::InternalError("HDF5 could not make the SOFA file");
    return bytes;
  }

 private:
  struct Dimension {
    hsize_t size;
    hobj_ref_t reference;
  };

  // netCDF lists variables and attributes in the order of their creation.
  static constexpr unsigned kOrder = H5P_CRT_ORDER_TRACKED | H5P_CRT_ORDER_INDEXED;

  template <typename Result>
  Result Check(Result result) {
    has_failed_ |= result < 0;
    return result;
  }

  // Without time stamps, the same bank always gives the same file.
  hid_t Ordered(hid_t kind) {
    const hid_t list = FALTUNG_LOADED(H5Pcreate)(kind);
    Check(FALTUNG_LOADED(H5Pset_attr_creation_order)(list, kOrder));
    Check(FALTUNG_LOADED(H5Pset_obj_track_times)(list, false));
    return list;
  }

  static hid_t Space(const std::vector<hsize_t>& shape) {
    return FALTUNG_LOADED(H5Screate_simple)(static_cast<int>(shape.size()), shape.data(), nullptr);
  }

  hid_t Create(const char* name, const std::vector<hsize_t>& shape) {
    return Check(FALTUNG_LOADED(H5Dcreate2)(
        file_, name, FALTUNG_LOADED(H5T_IEEE_F64LE_g), Space(shape), H5P_DEFAULT,
        Ordered(FALTUNG_LOADED(H5P_CLS_DATASET_CREATE_ID_g)), H5P_DEFAULT));
  }

  void AddAttribute(hid_t object, const char* name, hid_t type, hid_t space, const void* value) {
    const hid_t attribute =
        FALTUNG_LOADED(H5Acreate2)(object, name, type, space, H5P_DEFAULT, H5P_DEFAULT);
    Check(FALTUNG_LOADED(H5Awrite)(attribute, type, value));
  }

  void Describe(hid_t object, const Attributes& attributes) {
    for (const auto& [name, text] : attributes) {
      const hid_t type = FALTUNG_LOADED(H5Tcopy)(FALTUNG_LOADED(H5T_C_S1_g));
      Check(FALTUNG_LOADED(H5Tset_size)(type, text.size() + 1));
      AddAttribute(object, name, type, Space({}), text.c_str());
    }
  }

  hid_t file_;
  std::map<char, Dimension> dimensions_;
  bool has_failed_ = false;
};

}  // namespace

absl::Status ExportSofa(const FilterData& bank, const std::string& path) {
  RETURN_IF_ERROR(Prefixed("SOFA files ", LoadMatio()));
  RETURN_IF_ERROR(Prefixed("the format of SOFA files ", StartHdf5()));
  const int64_t count = bank.direction_count();
  std::vector<double> positions;
  std::vector<double> responses;
  for (int64_t i = 0; i < count; ++i) {
    positions.insert(positions.end(), {bank.angles[2 * i], bank.angles[2 * i + 1], 1});
    for (int ear = 0; ear < 2; ++ear) {
      for (int64_t k = 0; k < bank.tap_count(); ++k)
        responses.push_back(bank.at(i * bank.tap_count() + k, ear));
    }
  }

  Attributes about = {{"Conventions", "SOFA"},
                      {"Version", "1.0"},
                      {"SOFAConventions", "SimpleFreeFieldHRIR"},
                      {"SOFAConventionsVersion", "1.0"},
                      {"APIName", "Faltung"},
                      {"DataType", "FIR"},
                      {"RoomType", "free field"},
                      {"License", "That of the set from which the bank was made"}};
  // The convention requires these too.
  for (const char* name : {"APIVersion", "AuthorContact", "Organization", "DateCreated",
                           "DateModified", "Title", "DatabaseName", "ListenerShortName"})
    about.emplace_back(name, "");
  NetCdf file(about);
  const std::map<char, int64_t> sizes = {{'I', 1}, {'C', 3},     {'R', 2},
                                         {'E', 1}, {'M', count}, {'N', bank.tap_count()}};
  for (const auto& [letter, size] : sizes) file.AddDimension(letter, size);

  const Attributes cartesian = {{"Type", "cartesian"}, {"Units", "metre"}};
  file.AddVariable("ListenerPosition", "IC", {0, 0, 0}, cartesian);
  file.AddVariable("ListenerView", "IC", {1, 0, 0}, cartesian);
  file.AddVariable("ListenerUp", "IC", {0, 0, 1});
  file.AddVariable("ReceiverPosition", "RCI", {0, 0.09, 0, 0, -0.09, 0}, cartesian);
  file.AddVariable("EmitterPosition", "ECI", {0, 0, 0}, cartesian);
  file.AddVariable("SourcePosition", "MC", positions,
                   {{"Type", "spherical"}, {"Units", "degree, degree, metre"}});
  file.AddVariable("Data.IR", "MRN", responses);
  file.AddVariable("Data.SamplingRate", "I", {bank.sample_rate_hz}, {{"Units", "hertz"}});
  file.AddVariable("Data.Delay", "IR", {0, 0});
  ASSIGN_OR_RETURN(const std::string bytes, file.Bytes());
  return WriteTextFile(path, bytes);
}

}  // namespace faltung::filters
