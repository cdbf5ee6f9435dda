// The hidden flag --confine, with which faltung-web runs this program on a stranger's file.
//
// A confined process has limited memory and limited files, and yields the CPU to others. Where the
// kernel has Landlock, it can open only the files in its working folder, and read the system's
// programs and libraries. Its children inherit all of that. faltung-web limits its time.

#pragma once

#include <cstdint>

namespace faltung::cli {

// Call this before there are other threads, which Landlock would leave free.
void Confine(int64_t max_file_bytes);

}  // namespace faltung::cli
