#include "client/audio/io/file_range.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "client/audio/io/bytes.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

constexpr int64_t kBlockBytes = 1 << 20;

}  // namespace

void FileRange::DropFirst(int64_t count) {
  count = std::min(count, size_);
  begin_ += count;
  size_ -= count;
}

void FileRange::KeepFirst(int64_t count) { size_ = std::min(count, size_); }

std::string FileRange::Read(int64_t offset, int64_t count) {
  std::string bytes(std::max<int64_t>(0, std::min(count, size_ - offset)), '\0');
  bytes.resize(ReadAt(offset, bytes.data(), std::ssize(bytes)));
  return bytes;
}

int64_t FileRange::Find(std::string_view pattern, int64_t from) {
  const std::string_view start = pattern.substr(0, 4);
  for (; from < size_; from += kBlockBytes) {
    const std::string block = Read(from, kBlockBytes + std::ssize(pattern));
    for (size_t i = block.find(start); i != std::string::npos; i = block.find(start, i + 1)) {
      if (StartsLike(Slice(block, i), pattern)) return from + static_cast<int64_t>(i);
    }
  }
  return size_;
}

void FileRange::Replace(int64_t offset, int64_t count, std::string_view bytes) {
  const int64_t tail = offset + count;
  const int64_t tail_bytes = size_ - tail;
  const int64_t shift = std::ssize(bytes) - count;
  for (int64_t moved = 0; shift != 0 && moved < tail_bytes; moved += kBlockBytes) {
    const int64_t block = std::min(kBlockBytes, tail_bytes - moved);
    const int64_t from = tail + (shift > 0 ? tail_bytes - moved - block : moved);
    WriteAt(from + shift, Read(from, block));
  }
  WriteAt(offset, bytes);
  if (shift >= 0) return;
  size_ += shift;
  if (ftruncate(descriptor_, begin_ + size_) != 0)
    status_.Update(SystemError("write", name_, errno));
}

int64_t FileRange::Seek(int64_t offset, int whence) {
  // Offsets come from files, and may be anything.
  constexpr int64_t kFar = int64_t{1} << 61;
  const int64_t origin = whence == SEEK_SET ? 0 : whence == SEEK_CUR ? cursor_ : size_;
  const int64_t target = origin + std::clamp(offset, -kFar, kFar);
  if (target < 0 || target >= kFar) return -1;
  return cursor_ = target;
}

int64_t FileRange::ReadNext(void* out, int64_t count) {
  count = ReadAt(cursor_, static_cast<char*>(out), count);
  cursor_ += count;
  return count;
}

int64_t FileRange::WriteNext(std::string_view bytes) {
  WriteAt(cursor_, bytes);
  cursor_ += std::ssize(bytes);
  return status_.ok() ? std::ssize(bytes) : 0;
}

int64_t FileRange::ReadAt(int64_t offset, char* out, int64_t count) {
  count = std::min(count, size_ - offset);
  int64_t done = 0;
  while (done < count && status_.ok()) {
    const ssize_t more = pread(descriptor_, out + done, count - done, begin_ + offset + done);
    if (more == 0) break;
    if (more > 0) done += more;
    if (more < 0 && errno != EINTR) status_ = SystemError("read", name_, errno);
  }
  for (const auto& [at, bytes] : patches_) {
    for (int64_t i = std::max(at, offset); i < std::min(at + std::ssize(bytes), offset + done);
         ++i) {
      out[i - offset] = bytes[i - at];
    }
  }
  return done;
}

void FileRange::WriteAt(int64_t offset, std::string_view bytes) {
  while (!bytes.empty() && status_.ok()) {
    const ssize_t count = pwrite(descriptor_, bytes.data(), bytes.size(), begin_ + offset);
    if (count >= 0) {
      bytes.remove_prefix(count);
      offset += count;
      size_ = std::max(size_, offset);
    } else if (errno != EINTR) {
      status_ = SystemError("write", name_, errno);
    }
  }
}

}  // namespace faltung::audio
