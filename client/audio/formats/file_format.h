// Tells a file's format from its first bytes, in the same way for files and pipes. Names and
// extensions play no part.

#ifndef FALTUNG_CLIENT_AUDIO_FORMATS_FILE_FORMAT_H_
#define FALTUNG_CLIENT_AUDIO_FORMATS_FILE_FORMAT_H_

#include <absl/status/statusor.h>

#include <chrono>
#include <optional>
#include <string>
#include <string_view>

#include "client/common/input_file.h"

namespace faltung::audio {

enum class FileKind {
  kUnknown,  // Text or raw samples.
  kAudio,    // AudioReader reads it.
  kNpy,
  kZip,
  kMat,         // Versions 5 and 7.3.
  kHdf5,        // SOFA sets are among these.
  kUnreadable,  // Known, and not readable.
};

// The kinds of audio that AudioReader tells apart.
enum class Container {
  kOther,
  kWav,
  kW64,
  kAiff,
  kCaf,
  kAu,
  kFlac,
  kVorbis,
  kOpus,
  kMpeg,
  kMat,
  kSigmf
};

struct FileFormat {
  FileKind kind = FileKind::kUnknown;
  std::string_view name;  // For example "an MP4 or M4A file".
  // What to do about a file that cannot be read. {} stands for its path.
  std::string_view remedy;
  Container container = Container::kOther;
};

// Only peeks, and on a pipe only for as long as the bytes could still be a known format's. With
// `patience`, a pipe that keeps it waiting for longer after its first byte is of unknown format.
absl::StatusOr<FileFormat> IdentifyFormat(
    InputFile& file, std::optional<std::chrono::milliseconds> patience = std::nullopt);

// An error that names the format, with a command that converts it.
absl::Status CannotRead(const InputFile& file, const FileFormat& format);

// The same for a file of a readable format that a decoder has given up on, by InputFile's name.
absl::Status CannotDecode(const std::string& name, const FileFormat& format,
                          std::string_view reason);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_FORMATS_FILE_FORMAT_H_
