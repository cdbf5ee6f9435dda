// Tells a file's format from its first bytes, in the same way for files and pipes. Names and
// extensions play no part.

#pragma once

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
  kUnreadable,  // A format that is recognised only so that the error can name it.
};

// The kinds of audio file that the readers and writers tell apart.
enum class Container {
  kOther,
  kRaw,
  kWav,
  kRf64,  // Only as an output. An input in this form counts as kWav.
  kW64,
  kAiff,
  kCaf,
  kAu,
  kFlac,
  kVorbis,
  kOpus,
  kMpeg,
  kMat,
  kSigmf,
  kForeign,  // Any that only ffmpeg reads.
};

inline bool IsOgg(Container container) {
  return container == Container::kVorbis || container == Container::kOpus;
}

struct FileFormat {
  FileKind kind = FileKind::kUnknown;
  std::string_view name;  // For example "an MP4 or M4A file".
  // What to do about a file that cannot be read. {} stands for its path.
  std::string_view remedy;
  Container container = Container::kOther;
  std::string_view demuxer;  // ffmpeg's name for the format, if it reads it.
};

// Consumes no bytes, and waits for a pipe only while its bytes could still be a known format's.
// With `patience`, it waits no longer than that after the first byte, and judges what has arrived.
absl::StatusOr<FileFormat> IdentifyFormat(
    InputFile& file, std::optional<std::chrono::milliseconds> patience = std::nullopt);

// An error that names the format, with a command that converts it.
absl::Status CannotRead(const InputFile& file, const FileFormat& format);

// Such an error for a file in a readable format on which a decoder has given up. `name` is that of
// the InputFile.
absl::Status CannotDecode(const std::string& name, const FileFormat& format,
                          std::string_view reason);

}  // namespace faltung::audio
