// The latest part of a long run of bytes, addressed by their place in the whole. Not installed.

#ifndef FALTUNG_CLIENT_LIB_BYTE_HISTORY_H_
#define FALTUNG_CLIENT_LIB_BYTE_HISTORY_H_

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <span>
#include <string>

namespace faltung {

class ByteHistory {
 public:
  int64_t begin() const { return begin_; }
  int64_t end() const { return end_; }

  void Append(std::span<const std::byte> bytes) {
    while (!bytes.empty()) {
      if (end_ % kBlockBytes == 0) blocks_.emplace_back().reserve(kBlockBytes);
      const size_t size = std::min<size_t>(bytes.size(), kBlockBytes - end_ % kBlockBytes);
      blocks_.back().append(reinterpret_cast<const char*>(bytes.data()), size);
      end_ += static_cast<int64_t>(size);
      bytes = bytes.subspan(size);
    }
  }

  // Sets `out` to the bytes from `from` up to `to`.
  void Copy(int64_t from, int64_t to, std::string& out) const {
    out.clear();
    for (int64_t at = from; at < to; at = from + std::ssize(out)) {
      out.append(blocks_[(at - begin_) / kBlockBytes], at % kBlockBytes, to - at);
    }
  }

  // May keep a little more.
  void ForgetBefore(int64_t place) {
    for (; begin_ + kBlockBytes <= place; begin_ += kBlockBytes) blocks_.pop_front();
  }

 private:
  static constexpr int64_t kBlockBytes = 64 << 10;

  std::deque<std::string> blocks_;
  int64_t begin_ = 0;
  int64_t end_ = 0;
};

}  // namespace faltung

#endif  // FALTUNG_CLIENT_LIB_BYTE_HISTORY_H_
