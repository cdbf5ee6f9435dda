// A stretch of a file that can seek, which looks like a whole file to the libraries that read and
// write containers. They lose some errors of the system, so the first one is kept in status().
// The descriptor must outlive it. One thread at a time.

#ifndef FALTUNG_CLIENT_AUDIO_IO_FILE_RANGE_H_
#define FALTUNG_CLIENT_AUDIO_IO_FILE_RANGE_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "client/common/input_file.h"

namespace faltung::audio {

class FileRange {
 public:
  // What is still to be read of `file`, which stays where it is.
  static absl::StatusOr<FileRange> RestOf(InputFile& file);

  FileRange(int descriptor, std::string name, int64_t begin, int64_t size);

  const std::string& name() const { return name_; }
  const absl::Status& status() const { return status_; }
  int64_t size() const { return size_; }

  // Moves the start or the end of the range inwards.
  void DropFirst(int64_t count);
  void KeepFirst(int64_t count);

  // Fewer bytes at the end.
  std::string Read(int64_t offset, int64_t count);
  // Where `pattern`, as for StartsLike, next occurs, or else size(). It starts with four plain
  // bytes.
  int64_t Find(std::string_view pattern, int64_t from);
  // Shows other bytes to readers than the file has.
  void Patch(int64_t offset, std::string bytes) { patches_[offset] = std::move(bytes); }

  // Writes `bytes` in place of `count` old ones, and moves what follows them. The range must reach
  // to the end of the file.
  void Replace(int64_t offset, int64_t count, std::string_view bytes);

  // These work like lseek, read and write.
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

#endif  // FALTUNG_CLIENT_AUDIO_IO_FILE_RANGE_H_
