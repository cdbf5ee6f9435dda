// A range of bytes in a file that can seek. To the libraries that read and write containers, it
// looks like a whole file. Those libraries lose some errors of the system, so status() keeps the
// first one. The descriptor must outlive the range. One thread at a time.

#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <utility>

namespace faltung::audio {

class FileRange {
 public:
  FileRange(int descriptor, std::string name, int64_t begin, int64_t size)
      : descriptor_(descriptor), name_(std::move(name)), begin_(begin), size_(size) {}

  const std::string& name() const { return name_; }
  const absl::Status& status() const { return status_; }
  int descriptor() const { return descriptor_; }
  int64_t begin() const { return begin_; }  // An offset in the file.
  int64_t size() const { return size_; }

  // Moves the start or the end of the range inwards.
  void DropFirst(int64_t count);
  void KeepFirst(int64_t count);

  // Gives fewer than `count` bytes at the end of the range.
  std::string Read(int64_t offset, int64_t count);
  // The first offset from `from` on at which `pattern` occurs, or else size(). The pattern is as
  // for StartsLike, but its first four bytes must match exactly.
  int64_t Find(std::string_view pattern, int64_t from);
  // Makes later reads see `bytes` at this offset. The file itself is not changed.
  void Patch(int64_t offset, std::string bytes) { patches_[offset] = std::move(bytes); }

  // Writes `bytes` in place of `count` old ones, and moves what follows them. The range must reach
  // to the end of the file.
  void Replace(int64_t offset, int64_t count, std::string_view bytes);

  // These work like lseek, read and write, on the range's own cursor.
  int64_t Seek(int64_t offset, int whence);
  int64_t ReadNext(void* out, int64_t count);
  int64_t WriteNext(std::string_view bytes);

 private:
  int64_t ReadAt(int64_t offset, char* out, int64_t count);
  void WriteAt(int64_t offset, std::string_view bytes);

  int descriptor_;
  std::string name_;
  int64_t begin_;
  int64_t size_;
  int64_t cursor_ = 0;
  std::map<int64_t, std::string> patches_;
  absl::Status status_;
};

}  // namespace faltung::audio
