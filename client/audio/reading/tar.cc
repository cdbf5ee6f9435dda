#include "client/audio/reading/tar.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <charconv>
#include <optional>
#include <string_view>
#include <utility>

#include "client/audio/io/bytes.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

constexpr int64_t kTarBlock = 512;
constexpr int kMaxTarHeaders = 10000;

// Negative if there is none.
int64_t ParseTarNumber(std::string_view text, int base) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  int64_t value = -1;
  std::from_chars(text.data(), text.data() + text.size(), value, base);
  return value;
}

std::string UpToZero(std::string_view text) { return std::string(text.substr(0, text.find('\0'))); }

// From the records of an extended header, each of which is "LENGTH KEY=VALUE\n".
std::optional<std::string> FindRecord(std::string_view records, const std::string& key) {
  const size_t at = records.find(" " + key + "=");
  if (at == std::string_view::npos) return std::nullopt;
  records.remove_prefix(at + key.size() + 2);
  return std::string(records.substr(0, records.find('\n')));
}

}  // namespace

absl::StatusOr<std::vector<TarMember>> ListTar(InputFile& file) {
  std::vector<TarMember> members;
  // A header may hold what does not fit into the next one.
  std::optional<std::string> long_name;
  std::optional<std::string> long_size;
  for (int count = 0; count < kMaxTarHeaders; ++count) {
    ASSIGN_OR_RETURN(const std::string_view header, file.Peek(kTarBlock));
    if (header.empty() || header.front() == '\0') return members;
    if (header.size() < kTarBlock)
      return BadInput("{} is a tar archive that is cut short", file.name());
    const char type = header[156];
    const std::string name = std::exchange(long_name, {}).value_or(UpToZero(header.substr(0, 100)));
    int64_t size =
        header[124] == '\x80' ? Big(header, 128, 8) : ParseTarNumber(header.substr(124, 12), 8);
    if (long_size) size = ParseTarNumber(*std::exchange(long_size, {}), 10);
    file.Skip(kTarBlock);
    if (size < 0 || size > file.bytes_left()) {
      return BadInput("{} is a tar archive that is damaged or cut short", file.name());
    }
    if (type == '0' || type == '\0') {
      members.push_back({name.substr(name.rfind('/') + 1), file.position(), size});
    } else if (type == 'x' || type == 'L') {
      ASSIGN_OR_RETURN(const std::string_view body, file.Peek(std::min<int64_t>(size, 1 << 14)));
      long_name = type == 'L' ? UpToZero(body) : FindRecord(body, "path");
      if (type == 'x') long_size = FindRecord(body, "size");
    }
    file.Skip((size + kTarBlock - 1) / kTarBlock * kTarBlock);
  }
  return BadInput("{} is a tar archive of more than {} files", file.name(), kMaxTarHeaders);
}

}  // namespace faltung::audio
