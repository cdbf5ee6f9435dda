#include "client/cli/confinement.h"

#include <absl/strings/str_split.h>
#include <fcntl.h>
#include <link.h>
#include <linux/landlock.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <set>
#include <string>

#include "client/common/output_file.h"

namespace faltung::cli {
namespace {

// Several times what the largest filter takes by default.
constexpr rlim_t kMaxConfinedBytes = rlim_t{2} << 30;

void LimitResource(decltype(RLIMIT_DATA) resource, rlim_t value) {
  const rlimit limit = {value, value};
  setrlimit(resource, &limit);  // This fails only if the limit is lower already.
}

// What the process has mapped so far, which is terabytes under a sanitizer.
rlim_t MappedDataBytes() {
  std::ifstream statm("/proc/self/statm");
  rlim_t pages = 0;
  for (int field = 0; field < 6; ++field) statm >> pages;
  return pages * sysconf(_SC_PAGESIZE);
}

// What it takes to load libraries, to run ffmpeg, and to find and trust a server.
std::set<std::string> SystemPaths() {
  std::set<std::string> paths = absl::StrSplit(
      "/usr /lib /lib64 /proc /sys /dev/urandom /etc/ld.so.cache /etc/hosts /etc/resolv.conf "
      "/etc/nsswitch.conf /etc/gai.conf /etc/ssl/certs /etc/ssl/openssl.cnf",
      ' ');
  const char* folders = std::getenv("PATH");
  for (const auto folder : absl::StrSplit(folders != nullptr ? folders : "", ':')) {
    for (const char* path : {"/ffmpeg", "/ffprobe", "/../lib"})
      paths.insert(std::string(folder) + path);
  }
  const auto add_folder = [](dl_phdr_info* library, size_t /*size*/, void* all) {
    static_cast<std::set<std::string>*>(all)->insert(FolderOf(library->dlpi_name));
    return 0;
  };
  dl_iterate_phdr(add_folder, &paths);
  return paths;
}

void HideOtherFiles() {
  constexpr uint64_t kRun = LANDLOCK_ACCESS_FS_EXECUTE | LANDLOCK_ACCESS_FS_READ_FILE;
  constexpr uint64_t kAll = 2 * LANDLOCK_ACCESS_FS_MAKE_SYM - 1;  // Those of Linux 5.13.
  const landlock_ruleset_attr handled = {kAll};
  const auto rules =
      static_cast<int>(syscall(SYS_landlock_create_ruleset, &handled, sizeof(handled), 0));
  if (rules < 0) return;
  const auto allow = [rules](const std::string& path, uint64_t access) {
    const landlock_path_beneath_attr rule = {access, open(path.c_str(), O_PATH | O_CLOEXEC)};
    if (rule.parent_fd < 0) return;
    syscall(SYS_landlock_add_rule, rules, LANDLOCK_RULE_PATH_BENEATH, &rule, 0);
    close(rule.parent_fd);
  };
  for (const std::string& path : SystemPaths()) {
    std::error_code error;
    const bool is_folder = std::filesystem::is_directory(path, error);
    allow(path, kRun | (is_folder ? LANDLOCK_ACCESS_FS_READ_DIR : 0));
  }
  allow("/dev/null", LANDLOCK_ACCESS_FS_READ_FILE | LANDLOCK_ACCESS_FS_WRITE_FILE);
  allow(".", kAll & ~LANDLOCK_ACCESS_FS_MAKE_SYM);
  syscall(SYS_landlock_restrict_self, rules, 0);
  close(rules);
}

}  // namespace

void Confine(int64_t max_file_bytes) {
  LimitResource(RLIMIT_DATA, MappedDataBytes() + kMaxConfinedBytes);
  LimitResource(RLIMIT_FSIZE, max_file_bytes);
  LimitResource(RLIMIT_CORE, 0);
  setpriority(PRIO_PROCESS, 0, 10);
  // If the machine runs out of memory, the kernel kills this process rather than the gateway.
  std::ofstream("/proc/self/oom_score_adj") << 1000;
  prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
  HideOtherFiles();
}

}  // namespace faltung::cli
