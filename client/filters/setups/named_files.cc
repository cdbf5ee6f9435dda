#include "client/filters/setups/named_files.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <span>

#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/filters/scanning/line_reader.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

namespace fs = std::filesystem;

constexpr int64_t kMaxUnpackedMib = 512;

}  // namespace

// A pipe or a device could keep its reader waiting for ever.
bool DiskFiles::Has(const std::string& path) const {
  std::error_code error;
  return fs::is_regular_file(path, error);
}

std::vector<std::string> DiskFiles::List(const std::string& folder) const {
  std::vector<std::string> names;
  std::error_code error;
  for (fs::directory_iterator entry(folder.empty() ? "." : folder, error), end;
       !error && entry != end; entry.increment(error)) {
    names.push_back(entry->path().filename());
  }
  return names;
}

absl::StatusOr<std::unique_ptr<InputFile>> DiskFiles::Open(const std::string& path) {
  opened_.insert(path);
  return InputFile::Open(path == "-" ? "./-" : path);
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

std::optional<FoundFile> FileFinder::Find(const std::string& folder, std::string name) {
  constexpr size_t kMaxNameBytes = 4096;
  constexpr int64_t kMaxParts = 8;  // Of a name that is not there, only so many are tried.
  if (name.size() > kMaxNameBytes || name.find('\0') != std::string::npos) return std::nullopt;
  std::ranges::replace(name, '\\', '/');
  const fs::path stated = fs::path(folder) / name;
  // The first form follows links to folders, and the second suits an archive.
  for (const fs::path& path : {stated, stated.lexically_normal()}) {
    if (files_->Has(path)) return FoundFile{path};
  }
  std::vector<std::string_view> parts = Split(name, "/");
  std::erase(parts, "");
  for (int64_t count = std::min(kMaxParts, std::ssize(parts)); count > 0; --count) {
    for (const char* parent : {".", ".."}) {
      for (const char* usual : {".", "coeffs", "coefficients", "config", "configs", "filters",
                                "fir", "impulses", "ir", "irs"}) {
        std::vector<std::string_view> steps = {parent, usual};
        steps.insert(steps.end(), parts.end() - count, parts.end());
        if (const auto path = Follow(folder, steps)) return FoundFile{*path, true};
      }
    }
  }
  return std::nullopt;
}

std::optional<std::string> FileFinder::Follow(std::string path,
                                              const std::vector<std::string_view>& steps) {
  for (const std::string_view step : steps) {
    if (step == ".") continue;
    std::string name(step);
    if (step != "..") {
      const auto [listing, is_new] = listings_.try_emplace(path);
      if (is_new) {
        for (const std::string& entry : files_->List(path))
          listing->second[Folded(entry)].insert(entry);
      }
      // Of several names that differ only in case, none is likelier than the others.
      const std::set<std::string>& like = listing->second[Folded(step)];
      if (like.size() != 1 && !like.contains(name)) return std::nullopt;
      if (like.size() == 1) name = *like.begin();
    }
    path = (fs::path(path) / name).lexically_normal();
    if (path == ".") path.clear();
  }
  return files_->Has(path) ? std::optional(path) : std::nullopt;
}

}  // namespace faltung::filters
