// The sizes by which the memory for messages is accounted.

#pragma once

#include <cstdint>

namespace faltung::rpc {

// No response is larger.
inline constexpr int64_t kMaxResponseBytes = int64_t{1} << 20;

// Messages up to this size count against no budget, so real-time streams go on however much memory
// other calls hold.
inline constexpr int64_t kSmallMessageBytes = 32 << 10;

// The smallest flow-control window. gRPC takes in this much whether or not the call reads, so
// making a call wait in line for a smaller request would save nothing.
inline constexpr int64_t kMinWindowBytes = 256 << 10;

// Parsing a message takes up to this many times its size in memory, the message itself included.
inline constexpr int kParsedCopies = 3;

// Whether the copies that parsing makes are large enough to count against a budget.
constexpr bool NeedsMemoryToParse(int64_t bytes) {
  return (kParsedCopies - 1) * bytes > kSmallMessageBytes;
}

}  // namespace faltung::rpc
