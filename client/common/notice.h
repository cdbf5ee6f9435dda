// Something that the user should know about a job that goes on. Readers and writers return notices
// as values, and the program that called them decides how to show them.

#pragma once

#include <fmt/format.h>

#include <string>
#include <utility>

namespace faltung {

struct Notice {
  // A warning says that the result may not be what the user wants.
  enum class Level { kInfo, kWarning };

  Level level;
  std::string text;  // Without a prefix such as "warning: ".
};

template <typename... Args>
Notice Info(fmt::format_string<Args...> format, Args&&... args) {
  return {Notice::Level::kInfo, fmt::format(format, std::forward<Args>(args)...)};
}

template <typename... Args>
Notice Warning(fmt::format_string<Args...> format, Args&&... args) {
  return {Notice::Level::kWarning, fmt::format(format, std::forward<Args>(args)...)};
}

}  // namespace faltung
