// A file that appears whole or not at all. It has no name until Commit, so whatever ends the
// program before that leaves nothing, and any older file as it was. Where the file system lacks
// such files, it has a temporary name, which a failure or any signal but SIGKILL removes.
//
// "-" is standard output. That, a named pipe and a device are written directly.
//
// A file that replaces another keeps its owner and permissions. One thread at a time.

#pragma once

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include <cstddef>
#include <list>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace faltung {

class OutputFile {
 public:
  static absl::StatusOr<std::unique_ptr<OutputFile>> Create(const std::string& path);

  ~OutputFile();
  OutputFile(const OutputFile&) = delete;
  OutputFile& operator=(const OutputFile&) = delete;

  // The path, or "standard output", for use in messages.
  const std::string& name() const { return name_; }
  int descriptor() const { return descriptor_; }

  // Whether this object has created the file, so that a writer may seek in it and read it back.
  bool is_new_file() const { return !target_.empty(); }

  absl::Status Write(std::span<const std::byte> bytes);
  absl::Status Write(std::string_view text) { return Write(std::as_bytes(std::span(text))); }
  absl::Status Commit();

 private:
  explicit OutputFile(std::string name) : name_(std::move(name)) {}

  void OpenNewFile();
  // `make` creates the name, and gives a negative number if it cannot.
  bool MakeTemporaryName(absl::FunctionRef<int(const char*)> make);

  std::string name_;
  std::string target_;  // The path that Commit gives the file. Empty for a pipe or a device.
  // The path that Commit renames, once the file has it, in the list of those that a signal removes.
  std::optional<std::list<std::string>::iterator> temporary_;
  int descriptor_ = -1;
};

// Creates a file without a name, which disappears when it is closed, even if the program is killed.
// Gives a descriptor for reading and writing, which the caller closes.
absl::StatusOr<int> CreateScratchFile(const std::string& folder);

// TMPDIR, or else /tmp.
std::string FolderForTemporaryFiles();

// The folder that holds a path, or "." if the path names none.
std::string FolderOf(const std::string& path);

// Whether an output at this path is a regular file, or will be one.
bool IsRegularFile(const std::string& path);

// Whether what is written to this path would appear on a terminal.
bool IsTerminal(const std::string& path);

// Writes a whole OutputFile in one call.
absl::Status WriteTextFile(const std::string& path, std::string_view text);

absl::Status WriteAll(int descriptor, std::string_view name, std::span<const std::byte> bytes);

// Where writing to `link` leads, even if nothing is there yet.
std::string FollowLinks(const std::string& link);

}  // namespace faltung
