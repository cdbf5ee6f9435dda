// A file or a pipe to read from. "-" is standard input. One thread at a time.

#pragma once

#include <absl/status/statusor.h>

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace faltung {

// What messages call "-".
inline constexpr const char* kStandardInput = "standard input";

class InputFile {
 public:
  static absl::StatusOr<std::unique_ptr<InputFile>> Open(const std::string& path);

  // Takes ownership of the descriptor.
  InputFile(int descriptor, std::string name);
  ~InputFile();
  InputFile(const InputFile&) = delete;
  InputFile& operator=(const InputFile&) = delete;

  // The path, or "standard input", for use in messages.
  const std::string& name() const { return name_; }
  // For system calls such as poll. A read from the descriptor would miss any bytes that Peek holds.
  int descriptor() const { return descriptor_; }

  // How many bytes are still to be read. Unknown for a pipe.
  std::optional<int64_t> bytes_left() const;

  // The next `size` bytes, or fewer at the end. They remain unread, and the view is valid until
  // the next call. With a deadline, a pipe gives only what has come by then.
  absl::StatusOr<std::string_view> Peek(
      size_t size, std::optional<std::chrono::steady_clock::time_point> deadline = std::nullopt);

  // Passes over this many bytes, or as many as there are.
  void Skip(size_t size);

  // Puts back the last bytes that were read.
  void Unread(std::span<const std::byte> bytes);

  // The offset of the next unread byte in the file. These two do not work on a pipe.
  int64_t position() const;
  void SeekTo(int64_t position);

  // Reads what has arrived, waiting for at least a byte. 0 is the end.
  absl::StatusOr<size_t> ReadSome(std::span<std::byte> out);
  // Does the same, but waits for `least` bytes. It gives fewer only at the end, or if `out` is
  // full.
  absl::StatusOr<size_t> ReadAtLeast(size_t least, std::span<std::byte> out);

  // Gives a descriptor that can seek, at the first unread byte, for a library to read from. A pipe
  // is first read to its end, into a temporary file. This object still owns the descriptor.
  absl::StatusOr<int> MakeSeekable();

 private:
  absl::StatusOr<size_t> ReadDescriptor(void* out, size_t size);

  int descriptor_;
  std::string name_;
  std::string peeked_;  // Bytes that have left the descriptor, but still count as unread.
};

// The part of a path from its last dot on, in lower case: ".wav". Empty if there is none.
std::string ExtensionOf(const std::string& path);

}  // namespace faltung
