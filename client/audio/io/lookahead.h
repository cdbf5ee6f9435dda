// Looks at the unread bytes of a file, for code that asks many small questions about them. It reads
// no further than an answer needs, so that a live pipe is not held up. A read error looks like the
// end of the file, and is kept in status().

#pragma once

#include <absl/status/status.h>

#include <chrono>
#include <cstddef>
#include <optional>
#include <string_view>

#include "client/audio/io/bytes.h"
#include "client/common/input_file.h"

namespace faltung::audio {

// No header, tag or chunk larger than this is held in memory.
inline constexpr size_t kMaxLookahead = size_t{64} << 20;

class Lookahead {
 public:
  // With `patience`, bytes that have not arrived within that time from now count as missing.
  explicit Lookahead(InputFile& file,
                     std::optional<std::chrono::milliseconds> patience = std::nullopt)
      : file_(file) {
    if (patience) deadline_ = std::chrono::steady_clock::now() + *patience;
  }

  // Gives fewer than `size` bytes at the end of the file. The view is valid until the next call.
  std::string_view At(size_t offset, size_t size) {
    const absl::StatusOr<std::string_view> bytes = file_.Peek(offset + size, deadline_);
    status_.Update(bytes.status());
    return Slice(bytes.value_or(""), offset);
  }

  bool EndsAt(size_t offset) { return At(offset, 1).empty(); }

  // Whether the bytes at `offset` match as in StartsLike. It stops reading at the first mismatch.
  bool Has(size_t offset, std::string_view pattern) {
    for (size_t i = 0; i < pattern.size(); ++i) {
      if (pattern[i] != '?' && At(offset + i, 1) != pattern.substr(i, 1)) return false;
    }
    return true;
  }

  const absl::Status& status() const { return status_; }

 private:
  InputFile& file_;
  std::optional<std::chrono::steady_clock::time_point> deadline_;
  absl::Status status_;
};

}  // namespace faltung::audio
