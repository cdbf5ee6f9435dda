#include "client/common/output_file.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <random>
#include <utility>

#include "client/common/errors.h"

namespace faltung {
namespace {

namespace fs = std::filesystem;

constexpr const char* kOwnDescriptors = "/proc/self/fd";

// A signal handler may touch nothing that could be freed.
std::array<char, PATH_MAX> unfinished_path;

extern "C" void RemoveUnfinishedAndDie(int signal) {
  unlink(unfinished_path.data());
  std::signal(signal, SIG_DFL);
  std::raise(signal);
}

void RemoveOnSignal(const std::string& path) {
  unfinished_path[path.copy(unfinished_path.data(), unfinished_path.size() - 1)] = '\0';
  for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGQUIT}) {
    // A signal that is ignored, as under nohup, stays so.
    if (std::signal(signal, RemoveUnfinishedAndDie) == SIG_IGN) std::signal(signal, SIG_IGN);
  }
}

bool IsStandardOutput(const std::string& path) { return path == "-" || path == "/dev/stdout"; }

// Writing to a link means writing to where it leads, even if nothing is there yet.
fs::path FollowLinks(fs::path path) {
  constexpr int kMaxLinks = 40;
  std::error_code error;
  for (int i = 0; i < kMaxLinks && fs::is_symlink(path, error); ++i) {
    path = path.parent_path() / fs::read_symlink(path, error);
  }
  return path;
}

}  // namespace

absl::StatusOr<std::unique_ptr<OutputFile>> OutputFile::Create(const std::string& path) {
  std::unique_ptr<OutputFile> file(new OutputFile(path == "-" ? "standard output" : path));
  struct stat old {};
  const bool exists = stat(path.c_str(), &old) == 0;
  if (IsStandardOutput(path)) {
    file->descriptor_ = dup(STDOUT_FILENO);
  } else if (exists && !S_ISREG(old.st_mode)) {
    file->descriptor_ = open(path.c_str(), O_WRONLY | O_CLOEXEC);
  } else if (!exists || access(path.c_str(), W_OK) == 0) {
    file->target_ = FollowLinks(path);
    file->OpenNewFile();
    if (file->descriptor_ >= 0 && exists) fchmod(file->descriptor_, old.st_mode & 0777);
  }
  if (file->descriptor_ < 0) return SystemError("write", file->name_, errno);
  return file;
}

void OutputFile::OpenNewFile() {
  temporary_ = fs::path(target_).replace_filename(
      fmt::format(".faltung-{}-{:08x}", getpid(), std::random_device()()));
  RemoveOnSignal(temporary_);
  // Giving a name to a file that has none needs /proc.
  if (access(kOwnDescriptors, F_OK) == 0) {
    descriptor_ = open(FolderOf(target_).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0666);
    if (descriptor_ >= 0) return;
  }
  descriptor_ = open(temporary_.c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  has_temporary_name_ = descriptor_ >= 0;
}

OutputFile::~OutputFile() {
  if (descriptor_ >= 0) close(descriptor_);
  if (has_temporary_name_) unlink(temporary_.c_str());
}

absl::Status OutputFile::Write(std::span<const std::byte> bytes) {
  return WriteAll(descriptor_, name_, bytes);
}

absl::Status OutputFile::Commit() {
  // A link cannot replace an older file, but a rename can.
  if (is_new_file() && !has_temporary_name_) {
    const std::string own = fmt::format("{}/{}", kOwnDescriptors, descriptor_);
    has_temporary_name_ =
        linkat(AT_FDCWD, own.c_str(), AT_FDCWD, temporary_.c_str(), AT_SYMLINK_FOLLOW) == 0;
    if (!has_temporary_name_) return SystemError("write", name_, errno);
  }
  if (close(std::exchange(descriptor_, -1)) != 0 ||
      (is_new_file() && rename(temporary_.c_str(), target_.c_str()) != 0)) {
    return SystemError("write", name_, errno);
  }
  has_temporary_name_ = false;
  return absl::OkStatus();
}

absl::StatusOr<int> CreateScratchFile(const std::string& folder) {
  int descriptor = open(folder.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
  if (descriptor >= 0) return descriptor;
  // Not every file system has such files.
  std::string path = folder + "/.faltung-XXXXXX";
  descriptor = mkostemp(path.data(), O_CLOEXEC);
  if (descriptor < 0) return SystemError("create a temporary file in", folder, errno);
  unlink(path.c_str());
  return descriptor;
}

std::string FolderOf(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "." : path.substr(0, slash + 1);
}

bool IsRegularFile(const std::string& path) {
  struct stat info {};
  return !IsStandardOutput(path) && (stat(path.c_str(), &info) != 0 || S_ISREG(info.st_mode));
}

bool IsTerminal(const std::string& path) {
  if (IsStandardOutput(path)) return isatty(STDOUT_FILENO) == 1;
  std::error_code error;
  if (!fs::is_character_file(path, error)) return false;
  const int descriptor = open(path.c_str(), O_WRONLY | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
  const bool is_terminal = isatty(descriptor) == 1;
  if (descriptor >= 0) close(descriptor);
  return is_terminal;
}

absl::Status WriteTextFile(const std::string& path, std::string_view text) {
  ASSIGN_OR_RETURN(const auto file, OutputFile::Create(path));
  RETURN_IF_ERROR(file->Write(text));
  return file->Commit();
}

absl::Status WriteAll(int descriptor, std::string_view name, std::span<const std::byte> bytes) {
  while (!bytes.empty()) {
    const ssize_t count = write(descriptor, bytes.data(), bytes.size());
    if (count >= 0) {
      bytes = bytes.subspan(count);
    } else if (errno == EINTR || errno == EAGAIN) {
      pollfd writable = {descriptor, POLLOUT, 0};
      poll(&writable, 1, -1);
    } else {
      return SystemError("write", name, errno);
    }
  }
  return absl::OkStatus();
}

}  // namespace faltung
