// The files that a set-up may name. A reader reaches files in no other way, so a caller confines a
// set-up by giving it a FileSource that holds only what the set-up may see.

#pragma once

#include <absl/status/statusor.h>

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "client/common/archive.h"
#include "client/common/input_file.h"

namespace faltung::filters {

// Paths have "/" between their parts.
class FileSource {
 public:
  virtual ~FileSource() = default;

  // Whether there is a regular file of exactly this path.
  virtual bool Has(const std::string& path) const = 0;
  // The names of the files and folders in a folder. "" is the folder that paths start from.
  virtual std::vector<std::string> List(const std::string& folder) const = 0;
  // For a path that Has confirms.
  virtual absl::StatusOr<std::unique_ptr<InputFile>> Open(const std::string& path) = 0;
};

// All files that this process can read.
class DiskFiles : public FileSource {
 public:
  bool Has(const std::string& path) const override;
  std::vector<std::string> List(const std::string& folder) const override;
  absl::StatusOr<std::unique_ptr<InputFile>> Open(const std::string& path) override;

  const std::set<std::string>& opened() const { return opened_; }

 private:
  std::set<std::string> opened_;
};

// The files in an archive, which must outlive this object. It unpacks at most 512 MiB in all.
class ArchiveFiles : public FileSource {
 public:
  explicit ArchiveFiles(Archive& archive) : archive_(archive) {}

  bool Has(const std::string& path) const override { return archive_.Find(path) != nullptr; }
  std::vector<std::string> List(const std::string& folder) const override;
  absl::StatusOr<std::unique_ptr<InputFile>> Open(const std::string& path) override;

 private:
  Archive& archive_;
  int64_t unpacked_bytes_ = 0;
};

struct FoundFile {
  std::string path;
  bool is_elsewhere = false;  // Whether the path is another than the name says.
};

// Finds the files that a set-up means. For C:\DSP\48k\Left.wav that is the first of
// DSP/48k/Left.wav, 48k/Left.wav and Left.wav that exists, in any letter case: in the set-up's
// folder, in its parent, or in a folder of either that has a usual name such as "coeffs".
class FileFinder {
 public:
  // `files` must outlive this object, and may be null if Find is never called.
  explicit FileFinder(const FileSource* files) : files_(files) {}

  std::optional<FoundFile> Find(const std::string& folder, std::string name);

 private:
  // Follows the steps from a folder, in any letter case, and gives the file at their end.
  std::optional<std::string> Follow(std::string path, const std::vector<std::string_view>& steps);

  const FileSource* files_;
  // For each folder that has been listed, its names by their folded form.
  std::map<std::string, std::map<std::string, std::set<std::string>>> listings_;
};

}  // namespace faltung::filters
