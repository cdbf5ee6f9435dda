// Reads the files in a tar or zip archive, through libarchive. That library is loaded when the
// first archive is opened, because it brings libxml2 and ICU, which would slow every program's
// start. One thread at a time.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/common/input_file.h"

struct archive;
struct archive_entry;

namespace faltung {

class Archive {
 public:
  enum class Format { kTar, kZip };

  struct Member {
    std::string path;
    int64_t size = 0;  // As the archive states it.
    // Where the content lies in the archive's file. Only a tar has it there in one plain piece.
    std::optional<int64_t> position;
    int64_t entry = 0;  // Its place among all entries, which include folders and links.
  };

  // Reads a pipe to its end first, and refuses more than 10,000 entries. The file must outlive the
  // archive, which moves the file's position.
  static absl::StatusOr<Archive> Open(InputFile& file, Format format);

  // The regular files, in the archive's order.
  const std::vector<Member>& members() const { return members_; }
  // Null if no member has this path.
  const Member* Find(std::string_view path) const;

  // Makes Read start at the first byte of this member. It is quickest in the order of members().
  absl::Status Select(const Member& member);

  // Unpacks no more than fits into `out`, whatever size the archive states, and gives 0 at the
  // member's end. An error holds only the cause, so that the caller can name the member.
  absl::StatusOr<size_t> Read(std::span<std::byte> out);

 private:
  Archive(InputFile& file, int descriptor, Format format)
      : file_(&file), descriptor_(descriptor), start_(file.position()), format_(format) {}

  absl::Status ListMembers();
  absl::Status Rewind();
  // Null after the last entry.
  absl::StatusOr<archive_entry*> NextEntry();
  std::string LastError() const;
  absl::Status Damaged() const;
  const char* FormatName() const { return format_ == Format::kTar ? "tar" : "zip"; }

  InputFile* file_;
  int descriptor_;
  int64_t start_;
  Format format_;
  std::vector<Member> members_;
  std::unique_ptr<archive, int (*)(archive*)> reader_{nullptr, nullptr};
  int64_t entries_read_ = 0;  // Since the last Rewind.
};

}  // namespace faltung
