// What a fuzz target defines. libFuzzer runs it for scripts/fuzz, and seeded_test.cc for the tests.

#pragma once

#include <cstddef>
#include <cstdint>
#include <iostream>
#include <string>
#include <vector>

namespace faltung::fuzz {

// Valid inputs to start from.
std::vector<std::string> Seeds();

// Gives whether the product took the input. Aborts if a property does not hold.
bool Try(const std::string& input);

inline void Require(bool holds, const char* property) {
  if (holds) return;
  std::cerr << "It does not hold that " << property << '\n';
  std::abort();
}

}  // namespace faltung::fuzz
