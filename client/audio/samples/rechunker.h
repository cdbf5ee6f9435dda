// Cuts bytes that arrive in pieces of any size into chunks of one size. The last bits of a
// convolution or an encoding depend on its chunks, which thus no longer depend on timing.

#pragma once

#include <absl/status/status.h>

#include <algorithm>
#include <cstddef>
#include <functional>
#include <span>
#include <utility>
#include <vector>

#include "client/lib/status.h"

namespace faltung::audio {

class Rechunker {
 public:
  using Take = std::function<absl::Status(std::span<const std::byte>)>;

  Rechunker(size_t chunk_bytes, Take take) : chunk_bytes_(chunk_bytes), take_(std::move(take)) {}

  // Passes on each chunk that these bytes complete.
  absl::Status Add(std::span<const std::byte> bytes) {
    while (!bytes.empty()) {
      const auto piece = bytes.first(std::min(bytes.size(), chunk_bytes_ - pending_.size()));
      bytes = bytes.subspan(piece.size());
      if (piece.size() == chunk_bytes_) {
        RETURN_IF_ERROR(take_(piece));
        continue;
      }
      pending_.insert(pending_.end(), piece.begin(), piece.end());
      if (pending_.size() == chunk_bytes_) RETURN_IF_ERROR(Flush());
    }
    return absl::OkStatus();
  }

  // Passes on what is left, as a shorter chunk.
  absl::Status Flush() {
    absl::Status status = pending_.empty() ? absl::OkStatus() : take_(pending_);
    pending_.clear();
    return status;
  }

 private:
  size_t chunk_bytes_;
  Take take_;
  std::vector<std::byte> pending_;
};

}  // namespace faltung::audio
