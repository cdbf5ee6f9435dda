// Opens a range of a file with libsndfile, to read or to write.

#pragma once

#include <absl/status/statusor.h>
#include <sndfile.h>

#include <memory>
#include <mutex>
#include <string_view>

#include "client/audio/io/file_range.h"

namespace faltung::audio {

using SoundFile = std::unique_ptr<SNDFILE, decltype(&sf_close)>;

// An error holds only libsndfile's reason. The range must outlive the result, and must not be
// moved.
inline absl::StatusOr<SoundFile> OpenSoundFile(FileRange& range, int mode, SF_INFO& info) {
  static constexpr auto kRange = [](void* self) { return static_cast<FileRange*>(self); };
  SF_VIRTUAL_IO calls = {
      .get_filelen = [](void* self) -> sf_count_t { return kRange(self)->size(); },
      .seek = [](sf_count_t offset, int whence, void* self) -> sf_count_t {
        return kRange(self)->Seek(offset, whence);
      },
      .read = [](void* out, sf_count_t size, void* self) -> sf_count_t {
        return kRange(self)->ReadNext(out, size);
      },
      .write = [](const void* bytes, sf_count_t size, void* self) -> sf_count_t {
        return kRange(self)->WriteNext(std::string_view(static_cast<const char*>(bytes), size));
      },
      .tell = [](void* self) -> sf_count_t { return kRange(self)->Seek(0, SEEK_CUR); }};
  // libsndfile keeps the error of the last open in a global variable.
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  SoundFile sound(sf_open_virtual(&calls, mode, &info, &range), sf_close);
  if (sound == nullptr) return absl::InvalidArgumentError(sf_strerror(nullptr));
  return sound;
}

}  // namespace faltung::audio
