#include "server/base/memory_limit.h"

#include <absl/strings/match.h>
#include <absl/strings/str_split.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <string>
#include <vector>

namespace faltung {
namespace {

namespace fs = std::filesystem;

// A container may be shown only its own group, at the top, so a missing file is no error.
void LowerToGroup(const fs::path& mount, fs::path group, const char* file, uint64_t& limit) {
  for (group = group.relative_path();; group = group.parent_path()) {
    if (uint64_t bytes = 0; std::ifstream(mount / group / file) >> bytes) {
      limit = std::min(limit, bytes);
    }
    if (group.empty()) return;
  }
}

}  // namespace

int64_t MemoryLimit(const fs::path& root) {
  uint64_t limit = sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
    if (rlimit own{}; getrlimit(resource, &own) == 0)
      limit = std::min<uint64_t>(limit, own.rlim_cur);
  }
  const fs::path mounts = root / "sys/fs/cgroup";
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    // The hierarchy's number, its controllers, and the group.
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3) continue;
    if (fields[1].empty()) {
      LowerToGroup(mounts, fields[2], "memory.max", limit);
      LowerToGroup(mounts, fields[2], "memory.high", limit);
    } else if (absl::StrContains(fields[1], "memory")) {
      LowerToGroup(mounts / "memory", fields[2], "memory.limit_in_bytes", limit);
    }
  }
  return static_cast<int64_t>(limit);
}

}  // namespace faltung
