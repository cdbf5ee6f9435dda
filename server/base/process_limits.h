// How much memory and how many cores this process may use. Both heed its cgroup and those above,
// in version 1 or 2. `root` is where /proc and /sys are.

#pragma once

#include <cstdint>
#include <filesystem>

namespace faltung {

// The least of the machine's memory, the process's resource limits, and the cgroups' limits.
int64_t MemoryLimit(const std::filesystem::path& root = "/");

// The cores that the process may run on, or fewer if a CPU quota allows fewer, such as 0.5.
double CoreLimit(const std::filesystem::path& root = "/");

}  // namespace faltung
