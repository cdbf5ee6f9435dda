#include "client/common/output_file.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <mutex>
#include <random>
#include <tuple>
#include <utility>

#include "client/common/errors.h"

namespace faltung {
namespace {

namespace fs = std::filesystem;

constexpr const char* kOwnDescriptors = "/proc/self/fd";

constexpr std::array kEndingSignals = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};

// The temporary names that files have at the moment. The list is never freed, for the handler's
// sake.
auto* const temporary_names = new std::list<std::string>;
std::atomic_flag are_names_locked;

void LockNames() {
  while (are_names_locked.test_and_set(std::memory_order_acquire)) sched_yield();
}

extern "C" void RemoveTemporaryNamesAndDie(int signal) {
  LockNames();
  for (const std::string& name : *temporary_names) unlink(name.c_str());
  std::signal(signal, SIG_DFL);
  sigset_t own;
  sigemptyset(&own);
  sigaddset(&own, signal);
  pthread_sigmask(SIG_UNBLOCK, &own, nullptr);
  std::raise(signal);
  _exit(128 + signal);  // The first process of a container survives its own signal.
}

void InstallSignalHandlers() {
  struct sigaction action {};
  action.sa_handler = RemoveTemporaryNamesAndDie;
  // The handler keeps the lock, so no second one may interrupt it.
  sigfillset(&action.sa_mask);
  for (const int signal : kEndingSignals) {
    // A signal that is ignored, as under nohup, stays so.
    if (struct sigaction old{}; sigaction(signal, nullptr, &old) == 0 && old.sa_handler != SIG_IGN)
      sigaction(signal, &action, nullptr);
  }
}

// Runs `change` with signals blocked and the list locked, so that the handler never sees half a
// change. `change` must not allocate, since the handler may have interrupted another thread's
// malloc.
template <typename Change>
void ChangeNames(Change change) {
  static std::once_flag once;
  std::call_once(once, InstallSignalHandlers);
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_BLOCK, &all, &before);
  LockNames();
  change();
  are_names_locked.clear(std::memory_order_release);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

// Gives a new file the owner and the permissions of the one that it replaces. Only root may give a
// file away, but a member of the old group may keep that.
void CopyAccess(const std::string& path, const struct stat& old, int descriptor) {
  constexpr const char* kAcl = "system.posix_acl_access";
  if (fchown(descriptor, old.st_uid, old.st_gid) != 0)
    std::ignore = fchown(descriptor, -1, old.st_gid);
  fchmod(descriptor, old.st_mode & 0777);
  std::array<char, 4096> acl{};
  const ssize_t size = getxattr(path.c_str(), kAcl, acl.data(), acl.size());
  if (size > 0) fsetxattr(descriptor, kAcl, acl.data(), size, 0);
}

bool IsStandardOutput(const std::string& path) { return path == "-" || path == "/dev/stdout"; }

}  // namespace

std::string FollowLinks(const std::string& link) {
  constexpr int kMaxLinks = 40;
  fs::path path = link;
  std::error_code error;
  for (int i = 0; i < kMaxLinks && fs::is_symlink(path, error); ++i)
    path = path.parent_path() / fs::read_symlink(path, error);
  return path;
}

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
    if (file->descriptor_ >= 0 && exists) CopyAccess(path, old, file->descriptor_);
  }
  if (file->descriptor_ < 0) return SystemError("write", file->name_, errno);
  return file;
}

void OutputFile::OpenNewFile() {
  // Giving a name to a file that has none needs /proc.
  if (access(kOwnDescriptors, F_OK) == 0) {
    descriptor_ = open(FolderOf(target_).c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0666);
    if (descriptor_ >= 0) return;
  }
  MakeTemporaryName([&](const char* name) {
    return descriptor_ = open(name, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  });
}

bool OutputFile::MakeTemporaryName(absl::FunctionRef<int(const char*)> make) {
  std::list<std::string> name = {fs::path(target_).replace_filename(
      fmt::format(".faltung-{}-{:08x}", getpid(), std::random_device()()))};
  ChangeNames([&] {
    if (make(name.front().c_str()) < 0) return;
    temporary_ = name.begin();
    temporary_names->splice(temporary_names->end(), name);
  });
  return temporary_.has_value();
}

OutputFile::~OutputFile() {
  if (descriptor_ >= 0) close(descriptor_);
  if (!temporary_) return;
  const auto temporary = *temporary_;
  // After Commit, no file has this name any more.
  unlink(temporary->c_str());
  std::list<std::string> name;
  ChangeNames([&] { name.splice(name.end(), *temporary_names, temporary); });
}

absl::Status OutputFile::Write(std::span<const std::byte> bytes) {
  return WriteAll(descriptor_, name_, bytes);
}

absl::Status OutputFile::Commit() {
  // A link cannot replace an older file, but a rename can.
  const std::string own = fmt::format("{}/{}", kOwnDescriptors, descriptor_);
  const auto link_as = [&](const char* name) {
    return linkat(AT_FDCWD, own.c_str(), AT_FDCWD, name, AT_SYMLINK_FOLLOW);
  };
  const bool is_written = (!is_new_file() || temporary_ || MakeTemporaryName(link_as)) &&
                          close(std::exchange(descriptor_, -1)) == 0 &&
                          (!temporary_ || rename((*temporary_)->c_str(), target_.c_str()) == 0);
  return is_written ? absl::OkStatus() : SystemError("write", name_, errno);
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

std::string FolderForTemporaryFiles() {
  const char* folder = std::getenv("TMPDIR");
  return folder != nullptr ? folder : "/tmp";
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
