// Reads the small files that hold keys and tokens.

#pragma once

#include <absl/status/statusor.h>

#include <cstdio>
#include <memory>
#include <string>
#include <string_view>
#include <system_error>

#include "server/base/errors.h"

namespace faltung::access {

// `flag` is the command-line flag that named the file, for error messages.
inline absl::StatusOr<std::string> ReadSecretFile(const std::string& path, std::string_view flag) {
  constexpr size_t kMaxBytes = size_t{4} << 20;
  std::string text(kMaxBytes + 1, '\0');
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  if (file != nullptr) text.resize(std::fread(text.data(), 1, text.size(), file.get()));
  if (file == nullptr || std::ferror(file.get()) != 0) {
    return Invalid("cannot read {} {}: {}", flag, path, std::system_category().message(errno));
  }
  if (text.size() > kMaxBytes) return Invalid("{} {} is larger than 4 MiB", flag, path);
  text.shrink_to_fit();
  return text;
}

}  // namespace faltung::access
