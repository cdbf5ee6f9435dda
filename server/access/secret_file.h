// Reads the small files that hold keys and tokens.

#pragma once

#include <absl/status/statusor.h>

#include <array>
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
  // Filling the buffer with zeros would slow the server's start by about a tenth.
  const auto buffer = std::make_unique_for_overwrite<std::array<char, kMaxBytes + 1>>();
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  const size_t size = file ? std::fread(buffer->data(), 1, buffer->size(), file.get()) : 0;
  if (file == nullptr || std::ferror(file.get()) != 0) {
    return Invalid("cannot read {} {}: {}", flag, path, std::system_category().message(errno));
  }
  if (size > kMaxBytes) return Invalid("{} {} is larger than 4 MiB", flag, path);
  return std::string(buffer->data(), size);
}

}  // namespace faltung::access
