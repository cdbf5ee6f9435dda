// Finds the files in a tar archive, as POSIX and GNU tar write it.

#ifndef FALTUNG_CLIENT_AUDIO_READING_TAR_H_
#define FALTUNG_CLIENT_AUDIO_READING_TAR_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <string>
#include <vector>

#include "client/common/input_file.h"

namespace faltung::audio {

struct TarMember {
  std::string name;  // Without its folder.
  int64_t position;  // Of its content.
  int64_t size;
};

// The regular files, from where `file` stands. It must be able to seek.
absl::StatusOr<std::vector<TarMember>> ListTar(InputFile& file);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_READING_TAR_H_
