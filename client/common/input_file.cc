#include "client/common/input_file.h"

#include <absl/strings/ascii.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/common/output_file.h"

namespace faltung {
namespace {

constexpr size_t kStep = 65536;

bool IsReadableBy(int descriptor, std::chrono::steady_clock::time_point deadline) {
  const auto wait =
      std::chrono::ceil<std::chrono::milliseconds>(deadline - std::chrono::steady_clock::now());
  pollfd readable = {descriptor, POLLIN, 0};
  return poll(&readable, 1, static_cast<int>(std::max<int64_t>(0, wait.count()))) != 0;
}

}  // namespace

absl::StatusOr<std::unique_ptr<InputFile>> InputFile::Open(const std::string& path) {
  const std::string name = path == "-" ? kStandardInput : path;
  const int descriptor = path == "-" ? dup(STDIN_FILENO) : open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return SystemError("open", name, errno);
  return std::make_unique<InputFile>(descriptor, name);
}

InputFile::InputFile(int descriptor, std::string name)
    : descriptor_(descriptor), name_(std::move(name)) {}

InputFile::~InputFile() { close(descriptor_); }

std::optional<int64_t> InputFile::bytes_left() const {
  struct stat info {};
  if (fstat(descriptor_, &info) != 0 || !S_ISREG(info.st_mode)) return std::nullopt;
  return info.st_size - position();
}

absl::StatusOr<std::string_view> InputFile::Peek(
    size_t size, std::optional<std::chrono::steady_clock::time_point> deadline) {
  while (peeked_.size() < size && (!deadline || IsReadableBy(descriptor_, *deadline))) {
    const size_t had = peeked_.size();
    peeked_.resize(std::min(size, had + kStep));
    const absl::StatusOr<size_t> count = ReadDescriptor(&peeked_[had], peeked_.size() - had);
    peeked_.resize(had + count.value_or(0));
    RETURN_IF_ERROR(count.status());
    if (*count == 0) break;
  }
  return std::string_view(peeked_).substr(0, size);
}

void InputFile::Skip(size_t size) {
  const size_t shown = std::min(size, peeked_.size());
  peeked_.erase(0, shown);
  size -= shown;
  if (size == 0) return;
  if (const std::optional<int64_t> left = bytes_left()) {
    SeekTo(position() + static_cast<int64_t>(std::min<size_t>(size, *left)));
    return;
  }
  // An error will show again at the next read.
  std::vector<std::byte> ignored(std::min(size, kStep));
  for (size_t count = 1; size > 0 && count > 0; size -= count) {
    count = ReadDescriptor(ignored.data(), std::min(size, kStep)).value_or(0);
  }
}

void InputFile::Unread(std::span<const std::byte> bytes) {
  peeked_.insert(0, reinterpret_cast<const char*>(bytes.data()), bytes.size());
}

int64_t InputFile::position() const {
  return lseek(descriptor_, 0, SEEK_CUR) - std::ssize(peeked_);
}

void InputFile::SeekTo(int64_t position) {
  lseek(descriptor_, position, SEEK_SET);
  peeked_.clear();
}

absl::StatusOr<size_t> InputFile::ReadSome(std::span<std::byte> out) {
  const size_t shown = peeked_.copy(reinterpret_cast<char*>(out.data()), out.size());
  Skip(shown);
  if (shown == out.size() ||
      (shown > 0 && !IsReadableBy(descriptor_, std::chrono::steady_clock::now()))) {
    return shown;
  }
  ASSIGN_OR_RETURN(const size_t count, ReadDescriptor(&out[shown], out.size() - shown));
  return shown + count;
}

absl::StatusOr<size_t> InputFile::ReadAtLeast(size_t least, std::span<std::byte> out) {
  size_t filled = 0;
  while (filled < least) {
    ASSIGN_OR_RETURN(const size_t count, ReadSome(out.subspan(filled)));
    if (count == 0) break;
    filled += count;
  }
  return filled;
}

absl::StatusOr<size_t> InputFile::ReadDescriptor(void* out, size_t size) {
  while (true) {
    const ssize_t count = read(descriptor_, out, size);
    if (count >= 0) return static_cast<size_t>(count);
    if (errno != EINTR && errno != EAGAIN) return SystemError("read", name_, errno);
    pollfd readable = {descriptor_, POLLIN, 0};
    poll(&readable, 1, -1);
  }
}

absl::StatusOr<int> InputFile::MakeSeekable() {
  if (bytes_left()) {
    SeekTo(position());
    return descriptor_;
  }
  ASSIGN_OR_RETURN(const int scratch, CreateScratchFile(FolderForTemporaryFiles()));
  InputFile copy(scratch, "a temporary copy of " + name_);
  std::vector<std::byte> buffer(kStep);
  while (true) {
    ASSIGN_OR_RETURN(const size_t count, ReadSome(buffer));
    if (count == 0) break;
    RETURN_IF_ERROR(WriteAll(scratch, copy.name_, std::span(buffer).first(count)));
  }
  lseek(copy.descriptor_, 0, SEEK_SET);
  std::swap(descriptor_, copy.descriptor_);
  return descriptor_;
}

std::string ExtensionOf(const std::string& path) {
  return absl::AsciiStrToLower(std::filesystem::path(path).extension().string());
}

}  // namespace faltung
