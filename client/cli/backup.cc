#include "client/cli/backup.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <filesystem>
#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "client/cli/tracks.h"
#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

namespace fs = std::filesystem;

// A shell sorts a pattern's matches by bytes or by the rules of a language, which go by letters and
// digits first. Some can sort numbers by their value.
bool AreSortedSomehow(const std::vector<std::string>& paths) {
  const auto letters_of = [](std::string path) {
    std::erase_if(path, [](char c) { return absl::ascii_ispunct(c) || c == ' '; });
    return absl::AsciiStrToLower(path);
  };
  // Only the shell's locale knows where other alphabets go.
  const auto is_ascii = [](const std::string& path) {
    return std::ranges::all_of(path, absl::ascii_isascii);
  };
  return std::ranges::is_sorted(paths) || std::ranges::is_sorted(paths, {}, letters_of) ||
         std::ranges::is_sorted(paths, IsNaturallyBefore) || !std::ranges::all_of(paths, is_ascii);
}

// Whether the paths are all the files in their folders that have one of their extensions and start
// as they all do.
bool AreAllOfTheirKind(const std::vector<std::string>& paths) {
  std::map<std::string, std::set<std::string>> names_by_folder;
  std::set<std::string> extensions;
  std::string start = fs::path(paths.front()).filename();
  for (const std::string& path : paths) {
    const std::string name = fs::path(path).filename();
    names_by_folder[FolderOf(path)].insert(name);
    extensions.insert(fs::path(name).extension());
    start.erase(std::ranges::mismatch(start, name).in1, start.end());
  }
  for (const auto& [folder, names] : names_by_folder) {
    std::error_code error;
    for (const fs::directory_entry& other : fs::directory_iterator(folder, error)) {
      const std::string name = other.path().filename();
      const bool would_match = name.starts_with(start) && !name.starts_with('.') &&
                               extensions.contains(other.path().extension());
      if (would_match && !names.contains(name)) return false;
    }
  }
  return true;
}

}  // namespace

bool MayBeOnePattern(const ApplyOptions& options) {
  const auto files = std::span(options.source.files)
                         .first(options.source.files.size() - options.with_files.size());
  std::error_code error;
  if (files.size() < 2 || !fs::is_regular_file(options.output, error)) return false;
  std::vector<std::string> paths(files.begin() + 1, files.end());
  paths.insert(paths.end(), {options.inputs.front(), options.output});
  const auto is_like_output = [&](const std::string& path) {
    return FolderOf(path) == FolderOf(options.output) &&
           ExtensionOf(path) == ExtensionOf(options.output);
  };
  // Files in several folders or formats are the usual case, so they need stronger evidence.
  return options.inputs.front() != options.output && AreSortedSomehow(paths) &&
         (std::ranges::all_of(paths, is_like_output) || AreAllOfTheirKind(paths));
}

absl::Status KeepBackupIfInDoubt(const std::string& path, const ApplyOptions& options) {
  std::error_code error;
  if (!IsRegularFile(path) || !fs::is_regular_file(path, error)) return absl::OkStatus();
  const bool is_filter = IsFilterFile(path);
  if (!is_filter && !MayBeOnePattern(options)) return absl::OkStatus();
  std::string backup;
  for (int number = 1; backup.empty() || fs::exists(fs::symlink_status(backup, error)); ++number)
    backup = fmt::format("{}.~{}~", path, number);
  fs::create_hard_link(fs::canonical(path, error), backup, error);
  // Not every file system has links.
  if (error) fs::copy_file(path, backup, error);
  if (error) return SystemError("write the backup", backup, error.value());
  Notify(Warning("{} {}, so the old file is kept as {}{}", path,
                 is_filter ? "is both the output and a filter file"
                           : "is the output, but may be an input that a pattern has matched",
                 backup,
                 options.has_many_files() ? "" : ". To filter several files, give --out-dir"));
  return absl::OkStatus();
}

}  // namespace faltung::cli
