#include "client/common/archive.h"

#include <absl/cleanup/cleanup.h>
#include <absl/strings/ascii.h>
#include <archive.h>
#include <archive_entry.h>
#include <dlfcn.h>

#include <algorithm>
#include <clocale>

#include "client/common/errors.h"

// A function of the loaded library, with the type that its header declares.
#define LIBARCHIVE(name) \
  reinterpret_cast<decltype(&archive_##name)>(dlsym(Libarchive(), "archive_" #name))

namespace faltung {
namespace {

constexpr const char* kLibraryName = "libarchive.so.13";

// Null if the library is not installed.
void* Libarchive() {
  static void* const library = dlopen(kLibraryName, RTLD_LAZY);
  return library;
}

// libarchive converts names to the thread's locale, and loses those that the locale cannot hold.
auto UseUtf8InThisScope() {
  static const locale_t kUtf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  return absl::Cleanup([before = uselocale(kUtf8)] { uselocale(before); });
}

}  // namespace

absl::StatusOr<Archive> Archive::Open(InputFile& file, Format format) {
  if (Libarchive() == nullptr)
    return BadInput("{} cannot be read without {}", file.name(), kLibraryName);
  ASSIGN_OR_RETURN(const int descriptor, file.MakeSeekable());
  Archive opened(file, descriptor, format);
  RETURN_IF_ERROR(opened.ListMembers());
  return opened;
}

absl::Status Archive::ListMembers() {
  constexpr int64_t kMaxEntries = 10'000;
  constexpr int64_t kTarBlockBytes = 512;
  const auto utf8 = UseUtf8InThisScope();
  const int64_t file_bytes = file_->bytes_left().value_or(0);
  RETURN_IF_ERROR(Rewind());
  while (true) {
    ASSIGN_OR_RETURN(archive_entry* const entry, NextEntry());
    if (entry == nullptr) return absl::OkStatus();
    if (entries_read_ > kMaxEntries) {
      return BadInput("{} is a {} archive of more than {} files", file_->name(), FormatName(),
                      kMaxEntries);
    }
    const char* path = LIBARCHIVE(entry_pathname)(entry);
    if (path == nullptr || LIBARCHIVE(entry_filetype)(entry) != AE_IFREG ||
        LIBARCHIVE(entry_hardlink)(entry) != nullptr) {
      continue;
    }
    members_.push_back({path, LIBARCHIVE(entry_size)(entry), std::nullopt, entries_read_ - 1});
    Member& member = members_.back();
    if (format_ == Format::kTar && LIBARCHIVE(entry_sparse_count)(entry) == 0) {
      const int64_t offset = LIBARCHIVE(filter_bytes)(reader_.get(), 0);
      if (member.size > file_bytes - offset) return Damaged();
      member.position = start_ + offset;
      // The last member may lack its padding, which libarchive would take for damage.
      const int64_t blocks = (member.size + kTarBlockBytes - 1) / kTarBlockBytes;
      if (blocks * kTarBlockBytes > file_bytes - offset) return absl::OkStatus();
    }
  }
}

const Archive::Member* Archive::Find(std::string_view path) const {
  const auto found = std::ranges::find(members_, path, &Member::path);
  return found == members_.end() ? nullptr : &*found;
}

absl::Status Archive::Select(const Member& member) {
  if (member.entry < entries_read_) RETURN_IF_ERROR(Rewind());
  while (entries_read_ <= member.entry) {
    ASSIGN_OR_RETURN(const archive_entry* entry, NextEntry());
    if (entry == nullptr) return Damaged();
  }
  return absl::OkStatus();
}

absl::StatusOr<size_t> Archive::Read(std::span<std::byte> out) {
  const int64_t count = LIBARCHIVE(read_data)(reader_.get(), out.data(), out.size());
  if (count < 0) return BadInput("{}", LastError());
  return static_cast<size_t>(count);
}

absl::Status Archive::Rewind() {
  constexpr size_t kBlockBytes = 1 << 16;
  reader_ = {LIBARCHIVE(read_new)(), LIBARCHIVE(read_free)};
  if (reader_ == nullptr) return absl::ResourceExhaustedError("out of memory");
  entries_read_ = 0;
  file_->SeekTo(start_);
  // A zip is read by the directory at its end, so that one which is cut short cannot look whole.
  const auto allow_format = format_ == Format::kTar ? LIBARCHIVE(read_support_format_tar)
                                                    : LIBARCHIVE(read_support_format_zip_seekable);
  allow_format(reader_.get());
  const int result = LIBARCHIVE(read_open_fd)(reader_.get(), descriptor_, kBlockBytes);
  return result == ARCHIVE_OK ? absl::OkStatus() : Damaged();
}

absl::StatusOr<archive_entry*> Archive::NextEntry() {
  archive_entry* entry = nullptr;
  const int result = LIBARCHIVE(read_next_header)(reader_.get(), &entry);
  if (result == ARCHIVE_EOF) return nullptr;
  if (result != ARCHIVE_OK && result != ARCHIVE_WARN) return Damaged();
  ++entries_read_;
  return entry;
}

std::string Archive::LastError() const {
  const char* cause = LIBARCHIVE(error_string)(reader_.get());
  if (cause == nullptr) return "a file in it is incomplete";
  return std::string(absl::StripTrailingAsciiWhitespace(cause));
}

absl::Status Archive::Damaged() const {
  return BadInput("{} is a {} archive that is damaged or cut short: {}", file_->name(),
                  FormatName(), LastError());
}

}  // namespace faltung
