#include "client/filters/arrays/npz.h"

#include <unistd.h>
#include <zip.h>

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "client/audio/formats/file_format.h"
#include "client/common/terminal.h"
#include "client/filters/arrays/npy.h"
#include "client/filters/arrays/variables.h"

namespace faltung::filters {
namespace {

using Archive = std::unique_ptr<zip_t, decltype(&zip_discard)>;

absl::StatusOr<Archive> OpenArchive(InputFile& file) {
  ASSIGN_OR_RETURN(const int descriptor, file.MakeSeekable());
  const int copy = dup(descriptor);  // The archive closes it.
  int code = 0;
  Archive archive(zip_fdopen(copy, 0, &code), zip_discard);
  if (archive != nullptr) return archive;
  close(copy);
  zip_error_t error;
  zip_error_init_with_code(&error, code);
  const absl::Status status = BadInput("{} is a zip archive that is damaged or cut short: {}",
                                       file.name(), zip_error_strerror(&error));
  zip_error_fini(&error);
  return status;
}

// Unpacks no more than is asked for, whatever size the archive states.
absl::StatusOr<ByteSource> OpenMember(zip_t* archive, zip_int64_t index) {
  zip_file_t* opened = zip_fopen_index(archive, index, 0);
  if (opened == nullptr) return BadInput("cannot be unpacked: {}", zip_strerror(archive));
  const std::shared_ptr<zip_file_t> member(opened, zip_fclose);
  return [member](std::span<std::byte> out) -> absl::StatusOr<size_t> {
    const zip_int64_t count = zip_fread(member.get(), out.data(), out.size());
    if (count < 0) return BadInput("is damaged: {}", zip_file_strerror(member.get()));
    return static_cast<size_t>(count);
  };
}

absl::StatusOr<NpyHeader> ReadMemberHeader(zip_t* archive, zip_int64_t index) {
  ASSIGN_OR_RETURN(const ByteSource source, OpenMember(archive, index));
  return ReadNpyHeader(source);
}

absl::StatusOr<TapTable> ReadMember(zip_t* archive, zip_int64_t index) {
  ASSIGN_OR_RETURN(const ByteSource source, OpenMember(archive, index));
  ASSIGN_OR_RETURN(const NpyHeader header, ReadNpyHeader(source));
  return ReadNpyValues(header, source);
}

// Text, truth values and dates. Other types may have been meant as taps, and so are listed.
bool IsOtherThanNumbers(const NpyHeader& header) {
  return header.type_name.find_first_of("USbMm") == 1;
}

audio::FileFormat OtherArchive(zip_t* archive) {
  const auto has = [&](const char* member) { return zip_name_locate(archive, member, 0) >= 0; };
  if (has("[Content_Types].xml") || has("xl/workbook.xml") || has("content.xml")) {
    return {audio::FileKind::kZip, "a spreadsheet workbook or another office document",
            "Save it as CSV: soffice --convert-to csv {}"};
  }
  return {audio::FileKind::kZip, "a zip archive without NumPy arrays", "Unpack it: unzip {}"};
}

}  // namespace

absl::StatusOr<FilterData> ReadNpz(InputFile& file, const FilterFileOptions& options) {
  constexpr zip_int64_t kMaxMembers = 10'000;
  constexpr std::string_view kSuffix = ".npy";
  ASSIGN_OR_RETURN(const Archive archive, OpenArchive(file));
  const zip_int64_t count = zip_get_num_entries(archive.get(), 0);
  if (count > kMaxMembers) {
    return BadInput("{} is an archive of {} files; save the taps alone", file.name(), count);
  }
  std::vector<Variable> variables;
  bool has_arrays = false;
  for (zip_int64_t index = 0; index < count; ++index) {
    const char* name = zip_get_name(archive.get(), index, 0);
    std::string path = name != nullptr ? name : "";
    if (!path.ends_with(kSuffix) || path.starts_with("__MACOSX/")) continue;
    has_arrays = true;
    path.resize(path.size() - kSuffix.size());
    const absl::StatusOr<NpyHeader> header = ReadMemberHeader(archive.get(), index);
    if (!header.ok()) {
      return BadInput("{}: {} {}", file.name(), Excerpt(path),
                      std::string(header.status().message()));
    }
    if (IsOtherThanNumbers(*header)) continue;
    variables.push_back(
        {path, header->shape, [&archive, index] { return ReadMember(archive.get(), index); }});
  }
  if (!has_arrays) return audio::CannotRead(file, OtherArchive(archive.get()));
  return PickFilter(variables, options, file.name());
}

}  // namespace faltung::filters
