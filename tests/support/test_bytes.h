// Makes files, pipes and tar archives from bytes that a test has built.

#pragma once

#include <fmt/format.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <numeric>
#include <stdexcept>
#include <string>
#include <string_view>

namespace faltung::testing {

enum class Source { kFile, kPipe };

inline constexpr size_t kPipeCapacity = 1 << 16;

// A descriptor from which `content` can be read. For a pipe, that is at most kPipeCapacity bytes.
inline int DescriptorWith(std::string_view content, Source source) {
  std::array<int, 2> ends = {-1, -1};
  if (source == Source::kFile) {
    ends[0] = memfd_create("content", 0);
    ends[1] = dup(ends[0]);
  } else if (pipe(ends.data()) != 0) {
    throw std::runtime_error("cannot make a pipe");
  }
  if (write(ends[1], content.data(), content.size()) != std::ssize(content))
    throw std::runtime_error("cannot write the content");
  close(ends[1]);
  lseek(ends[0], 0, SEEK_SET);
  return ends[0];
}

// One entry of a POSIX tar archive. The type '0' is a regular file.
inline std::string TarEntry(const std::string& name, std::string content, char type = '0') {
  std::string header(512, '\0');
  header.replace(0, name.size(), name);
  header.replace(124, 11, fmt::format("{:011o}", content.size()));
  header[156] = type;
  header.replace(257, 5, "ustar");
  header.replace(263, 2, "00");
  // The checksum counts its own field as spaces.
  header.replace(148, 8, 8, ' ');
  header.replace(148, 6, fmt::format("{:06o}", std::accumulate(header.begin(), header.end(), 0)));
  content.resize((content.size() + 511) / 512 * 512);
  return header + content;
}

}  // namespace faltung::testing
