#include "client/filters/setups/named_files.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <map>
#include <set>
#include <span>

#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/filters/scanning/line_reader.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

namespace fs = std::filesystem;

constexpr int64_t kMaxUnpackedMib = 512;

class DiskFiles : public FileSource {
 public:
  // A pipe or a device could keep its reader waiting for ever.
  bool Has(const std::string& path) const override {
    std::error_code error;
    return fs::is_regular_file(path, error);
  }
  std::vector<std::string> List(const std::string& folder) const override {
    std::vector<std::string> names;
    std::error_code error;
    for (fs::directory_iterator entry(folder.empty() ? "." : folder, error), end;
         !error && entry != end; entry.increment(error)) {
      names.push_back(entry->path().filename());
    }
    return names;
  }
  absl::StatusOr<std::unique_ptr<InputFile>> Open(const std::string& path) override {
    return InputFile::Open(path == "-" ? "./-" : path);
  }
};

// Follows paths in any letter case, and lists each folder only once.
class LooseFinder {
 public:
  explicit LooseFinder(const FileSource& files) : files_(files) {}

  std::optional<std::string> Find(fs::path path, const fs::path& rest) {
    for (const fs::path& part : rest) {
      const std::optional<std::string> name =
          part == "." || part == ".." ? part.string() : FindIn(path, part);
      if (!name) return std::nullopt;
      path = (path / *name).lexically_normal();
      if (path == ".") path.clear();
    }
    return files_.Has(path) ? std::optional(path) : std::nullopt;
  }

 private:
  // Gives nothing if several names are equally like the wanted one.
  std::optional<std::string> FindIn(const std::string& folder, const std::string& wanted) {
    const auto [listing, is_new] = listings_.try_emplace(folder);
    if (is_new) {
      for (const std::string& name : files_.List(folder))
        listing->second[Folded(name)].insert(name);
    }
    const std::set<std::string>& like = listing->second[Folded(wanted)];
    if (like.contains(wanted)) return wanted;
    return like.size() == 1 ? std::optional(*like.begin()) : std::nullopt;
  }

  const FileSource& files_;
  // For each folder, its names by their folded form.
  std::map<std::string, std::map<std::string, std::set<std::string>>> listings_;
};

}  // namespace

FileSource& Disk() {
  static DiskFiles disk;
  return disk;
}

std::vector<std::string> ArchiveFiles::List(const std::string& folder) const {
  const std::string start = fs::path(folder) / "";
  std::vector<std::string> names;
  for (const Archive::Member& member : archive_.members()) {
    if (!member.path.starts_with(start)) continue;
    const std::string rest = member.path.substr(start.size());
    names.push_back(rest.substr(0, rest.find('/')));
  }
  return names;
}

absl::StatusOr<std::unique_ptr<InputFile>> ArchiveFiles::Open(const std::string& path) {
  const Archive::Member& member = *archive_.Find(path);
  if (member.size > (kMaxUnpackedMib << 20) - unpacked_bytes_)
    return BadInput("unpacking {} would pass the limit of {} MiB", path, kMaxUnpackedMib);
  unpacked_bytes_ += member.size;
  RETURN_IF_ERROR(archive_.Select(member));
  const int descriptor = memfd_create("unpacked", MFD_CLOEXEC);
  if (descriptor < 0) return SystemError("unpack", path, errno);
  auto file = std::make_unique<InputFile>(descriptor, path);
  std::vector<std::byte> buffer(1 << 16);
  for (int64_t left = member.size;;) {
    const absl::StatusOr<size_t> count = archive_.Read(buffer);
    if (!count.ok()) return Explain(path + " is damaged", count.status());
    if (*count == 0) break;
    left -= static_cast<int64_t>(*count);
    if (left < 0) return BadInput("{} is larger than the archive states", path);
    RETURN_IF_ERROR(WriteAll(descriptor, path, std::span(buffer).first(*count)));
  }
  file->SeekTo(0);
  return file;
}

std::optional<FoundFile> FindNamedFile(const FileSource& files, const std::string& folder,
                                       std::string name) {
  constexpr size_t kMaxNameBytes = 4096;
  if (name.size() > kMaxNameBytes || name.find('\0') != std::string::npos) return std::nullopt;
  std::ranges::replace(name, '\\', '/');
  const fs::path stated = fs::path(folder) / name;
  // The first form follows links to folders, and the second suits an archive.
  for (const fs::path& path : {stated, stated.lexically_normal()}) {
    if (files.Has(path)) return FoundFile{path};
  }
  LooseFinder finder(files);
  for (fs::path rest = fs::path(name).relative_path(); !rest.empty();
       rest = rest.string().substr(rest.begin()->string().size()), rest = rest.relative_path()) {
    for (const char* parent : {"", ".."}) {
      for (const char* usual : {"", "coeffs", "coefficients", "config", "configs", "filters", "fir",
                                "impulses", "ir", "irs"}) {
        if (const auto path = finder.Find(folder, fs::path(parent) / usual / rest))
          return FoundFile{*path, true};
      }
    }
  }
  return std::nullopt;
}

}  // namespace faltung::filters
