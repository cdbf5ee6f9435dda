// Gives a target to libFuzzer. The first argument is the corpus, into which this puts the seeds.

#include <fstream>

#include "tests/fuzz/target.h"

// NOLINTNEXTLINE(readability-non-const-parameter): the signature is libFuzzer's.
extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  if (*argc < 2) return 0;
  int number = 0;
  for (const std::string& seed : faltung::fuzz::Seeds()) {
    std::ofstream(std::string((*argv)[1]) + "/seed-" + std::to_string(++number)) << seed;
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  faltung::fuzz::Try({reinterpret_cast<const char*>(data), size});
  return 0;
}
