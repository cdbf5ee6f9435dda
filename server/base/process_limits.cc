#include "server/base/process_limits.h"

#include <absl/strings/str_split.h>
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <string>
#include <vector>

namespace faltung {
namespace {

namespace fs = std::filesystem;

// The folders of the process's cgroups for this controller, and of all groups above them. A
// container may be shown only its own group, at the top, so some may not exist.
std::vector<fs::path> GroupFolders(const fs::path& root, const std::string& controller) {
  std::vector<fs::path> folders;
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    // The hierarchy's number, its controllers, and the group. Version 2 lists no controllers.
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3) continue;
    const std::vector<std::string> controllers = absl::StrSplit(fields[1], ',');
    if (!fields[1].empty() && std::ranges::count(controllers, controller) == 0) continue;
    for (fs::path group = fs::path(fields[2]).relative_path();; group = group.parent_path()) {
      // Controllers that share a hierarchy are mounted under their joint name, their own, or both.
      folders.push_back(root / "sys/fs/cgroup" / fields[1] / group);
      if (controllers.size() > 1) folders.push_back(root / "sys/fs/cgroup" / controller / group);
      if (group.empty()) break;
    }
  }
  return folders;
}

}  // namespace

int64_t MemoryLimit(const fs::path& root) {
  uint64_t limit = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
    if (rlimit own{}; getrlimit(resource, &own) == 0)
      limit = std::min<uint64_t>(limit, own.rlim_cur);
  }
  for (const fs::path& folder : GroupFolders(root, "memory")) {
    for (const char* file : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
      if (uint64_t bytes = 0; std::ifstream(folder / file) >> bytes) limit = std::min(limit, bytes);
    }
  }
  return static_cast<int64_t>(limit);
}

double CoreLimit(const fs::path& root) {
  cpu_set_t cores;
  double limit = sched_getaffinity(0, sizeof(cores), &cores) == 0 ? CPU_COUNT(&cores) : 1;
  for (const fs::path& folder : GroupFolders(root, "cpu")) {
    // Without a quota, version 2 has "max" and version 1 has -1.
    double quota = 0;
    double period = 0;
    if (!(std::ifstream(folder / "cpu.max") >> quota >> period)) {
      std::ifstream(folder / "cpu.cfs_quota_us") >> quota;
      std::ifstream(folder / "cpu.cfs_period_us") >> period;
    }
    if (quota > 0 && period > 0) limit = std::min(limit, quota / period);
  }
  return limit;
}

}  // namespace faltung
