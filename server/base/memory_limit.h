// How much memory this process may use.

#ifndef FALTUNG_SERVER_BASE_MEMORY_LIMIT_H_
#define FALTUNG_SERVER_BASE_MEMORY_LIMIT_H_

#include <cstdint>
#include <filesystem>

namespace faltung {

// The least of the machine's memory, the process's resource limits, and the limits of its cgroup
// and those above, in version 1 or 2. `root` is where /proc and /sys are.
int64_t MemoryLimit(const std::filesystem::path& root = "/");

}  // namespace faltung

#endif  // FALTUNG_SERVER_BASE_MEMORY_LIMIT_H_
