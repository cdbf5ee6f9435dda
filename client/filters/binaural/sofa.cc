#include "client/filters/binaural/sofa.h"

#include <absl/strings/ascii.h>
#include <mysofa.h>
#include <sys/mman.h>

#include <cerrno>
#include <memory>
#include <string>

#include "client/common/terminal.h"
#include "client/filters/binaural/measurements.h"
#include "client/filters/confined.h"

namespace faltung::filters {
namespace {

// libmysofa unpacks all of a set at once.
constexpr int64_t kMaxSofaBytes = int64_t{1} << 30;

std::string AttributeOf(const MYSOFA_ATTRIBUTE* attributes, std::string_view name) {
  for (const MYSOFA_ATTRIBUTE* at = attributes; at != nullptr; at = at->next) {
    if (at->name != nullptr && at->value != nullptr && at->name == name) return at->value;
  }
  return "";
}

std::span<const float> ValuesOf(const MYSOFA_ARRAY& array) {
  return {array.values, array.values != nullptr ? array.elements : 0};
}

absl::StatusOr<Points> PointsOf(const MYSOFA_ARRAY& array, std::string_view name) {
  const std::string type = absl::AsciiStrToLower(AttributeOf(array.attributes, "Type"));
  if (type == "spherical" || type == "cartesian" || ValuesOf(array).empty()) {
    return Points{ValuesOf(array), type == "spherical"};
  }
  return BadInput("does not say whether {} is cartesian or spherical", name);
}

absl::StatusOr<Measurements> MeasurementsOf(const MYSOFA_HRTF& sofa) {
  const std::string convention = AttributeOf(sofa.attributes, "SOFAConventions");
  const std::string type = AttributeOf(sofa.attributes, "DataType");
  if (!type.starts_with("FIR") || sofa.DataIR.elements > uint64_t{sofa.M} * sofa.R * sofa.N) {
    return BadInput(
        "is a SOFA set of the convention {} and the data type {}. Only impulse responses from one "
        "source at a time can be read, as in SimpleFreeFieldHRIR",
        Excerpt(convention), Excerpt(type));
  }
  Measurements set = {sofa.M,
                      sofa.R,
                      sofa.N,
                      ValuesOf(sofa.DataIR),
                      ValuesOf(sofa.DataSamplingRate),
                      ValuesOf(sofa.DataDelay)};
  ASSIGN_OR_RETURN(set.sources, PointsOf(sofa.SourcePosition, "SourcePosition"));
  // There the listener is fixed by definition, whatever the variables say.
  if (convention == "SimpleFreeFieldHRIR") return set;
  ASSIGN_OR_RETURN(set.listeners, PointsOf(sofa.ListenerPosition, "ListenerPosition"));
  ASSIGN_OR_RETURN(set.views, PointsOf(sofa.ListenerView, "ListenerView"));
  return set;
}

// An error continues a sentence that starts with the file's name.
absl::StatusOr<FilterData> LoadSofa(std::string_view bytes, const FilterFileOptions& options) {
  AllowMemory(kMaxSofaBytes);
  int error = MYSOFA_OK;
  const std::unique_ptr<MYSOFA_HRTF, decltype(&mysofa_free)> sofa(
      mysofa_load_data(bytes.data(), bytes.size(), &error), mysofa_free);
  if (error == MYSOFA_NO_MEMORY || error == ENOMEM) {
    return BadInput("takes more than {} MiB to unpack, or is damaged", kMaxSofaBytes >> 20);
  }
  if (sofa == nullptr || error != MYSOFA_OK) {
    return BadInput(
        "is an HDF5 file that libmysofa cannot read (error {}): it is damaged, cut short, or not a "
        "SOFA set. From another HDF5 file, save the array that you need with h5py and numpy.save",
        error);
  }
  ASSIGN_OR_RETURN(const Measurements set, MeasurementsOf(*sofa));
  return PickMeasurements(set, options);
}

}  // namespace

absl::StatusOr<FilterData> ReadSofa(InputFile& file, const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const int descriptor, file.MakeSeekable());
  const int64_t start = file.position();
  const int64_t size = file.bytes_left().value_or(0);
  if (size > kMaxSofaBytes) {
    return BadInput("{} is larger than the {} MiB that a SOFA file may be", file.name(),
                    kMaxSofaBytes >> 20);
  }
  return ReadConfined(file.name(), [&]() -> absl::StatusOr<FilterData> {
    const void* bytes = mmap(nullptr, start + size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    if (bytes == MAP_FAILED) return SystemError("read", file.name(), errno);
    auto filter =
        LoadSofa({static_cast<const char*>(bytes) + start, static_cast<size_t>(size)}, options);
    if (filter.ok()) return filter;
    return BadInput("{} {}", file.name(), std::string(filter.status().message()));
  });
}

}  // namespace faltung::filters
