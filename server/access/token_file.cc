#include "server/access/token_file.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_split.h>
#include <absl/strings/strip.h>

#include <algorithm>
#include <optional>
#include <set>
#include <span>
#include <utility>
#include <vector>

#include "server/base/errors.h"

namespace faltung::access {
namespace {

bool IsTenantName(const std::string& name) {
  constexpr size_t kMaxSize = 64;
  return !name.empty() && name.size() <= kMaxSize && std::ranges::all_of(name, [](char c) {
    return absl::ascii_isalnum(c) || c == '.' || c == '_' || c == '-';
  });
}

std::optional<int64_t> ParseAmount(absl::string_view text, int shift = 0) {
  constexpr int64_t kMost = int64_t{1} << 56;
  int64_t number = 0;
  if (!absl::SimpleAtoi(text, &number) || number < 0 || number > kMost >> shift) return {};
  return number << shift;
}

std::optional<int64_t> ParseBytes(absl::string_view text) {
  int shift = 0;
  for (const char* unit : {"KiB", "MiB", "GiB"}) {
    shift += 10;
    if (absl::ConsumeSuffix(&text, unit)) return ParseAmount(text, shift);
  }
  return ParseAmount(text);
}

std::optional<int64_t> ParseMicrocores(absl::string_view text) {
  double cores = 0;
  if (!absl::SimpleAtod(text, &cores) || !(cores >= 0 && cores <= kMaxCores)) return {};
  return InMicrocores(cores);
}

struct Settings {
  std::string name;
  TenantLimits limits;
};

// The errors here and below complete a sentence that starts with the line's number.
absl::StatusOr<Settings> ParseSettings(std::span<const std::string> words) {
  Settings settings;
  std::set<std::string> keys;
  for (const std::string& word : words) {
    const std::pair<std::string, std::string> parts = absl::StrSplit(word, absl::MaxSplits('=', 1));
    const auto& [key, value] = parts;
    if (key == "name") {
      if (!IsTenantName(value)) {
        return Invalid("has a name that is not 1 to 64 letters, digits, '.', '_' and '-'");
      }
      settings.name = value;
    } else if (key == "max-streams") {
      const std::optional<int64_t> count = ParseAmount(value);
      if (!count) return Invalid("has a max-streams that is not a count, such as 100");
      settings.limits.max_streams = *count;
    } else if (key == "max-memory-bytes") {
      const std::optional<int64_t> bytes = ParseBytes(value);
      if (!bytes) return Invalid("has a max-memory-bytes that is not a size, such as 512MiB");
      settings.limits.max_memory_bytes = *bytes;
    } else if (key == "real-time-cores") {
      const std::optional<int64_t> microcores = ParseMicrocores(value);
      if (!microcores) return Invalid("has a real-time-cores that is not a number, such as 0.5");
      settings.limits.real_time_microcores = *microcores;
    } else {
      return Invalid(
          "has a word after its token that is not name=NAME, max-streams=N, "
          "max-memory-bytes=BYTES or real-time-cores=N");
    }
    if (!keys.insert(key).second) return Invalid("sets {} twice", key);
  }
  if (!words.empty() && settings.name.empty()) {
    return Invalid("has limits but no name; add name=NAME");
  }
  return settings;
}

// A limit may stand on any of a tenant's lines, but must not differ between them.
absl::Status MergeLimits(const TenantLimits& from, TenantLimits& into) {
  for (const auto limit : {&TenantLimits::max_streams, &TenantLimits::max_memory_bytes,
                           &TenantLimits::real_time_microcores}) {
    if (from.*limit == TenantLimits::kNone) continue;
    if (into.*limit != TenantLimits::kNone && into.*limit != from.*limit) {
      return Invalid("has another limit than an earlier line with the same name");
    }
    into.*limit = from.*limit;
  }
  return absl::OkStatus();
}

absl::Status AddLine(std::span<const std::string> words, TokenFile& file) {
  if (words.size() < 2 || (words[0] != "admin" && words[0] != "stream") ||
      !std::ranges::all_of(words[1], absl::ascii_isgraph)) {
    return Invalid("is not 'admin TOKEN' or 'stream TOKEN', with a token of printable ASCII");
  }
  const std::string& token = words[1];
  // If a line's token were missing, its first setting would become a token that anyone could guess.
  const bool is_setting = token.starts_with("name=") || token.starts_with("max-") ||
                          token.starts_with("real-time-cores=");
  if (is_setting && words.size() > 2) return Invalid("has no token before its name and limits");
  ASSIGN_OR_RETURN(const Settings settings, ParseSettings(words.subspan(2)));
  const auto [entry, is_new] = file.tokens.try_emplace(token);
  TokenFile::Grant& grant = entry->second;
  if (!is_new && grant.tenant != settings.name) {
    return Invalid("gives another name to the token of an earlier line");
  }
  grant = {std::max(grant.role, words[0] == "admin" ? Role::kAdmin : Role::kStream), settings.name};
  if (!settings.name.empty()) {
    RETURN_IF_ERROR(MergeLimits(settings.limits, file.tenants[settings.name]));
  }
  if (file.tenants.contains(token) || file.tokens.contains(settings.name)) {
    return Invalid("makes a token a name too, and names appear in the log");
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<TokenFile> ParseTokenFile(const std::string& text, const std::string& path) {
  constexpr absl::string_view kByteOrderMark = "\xef\xbb\xbf";
  TokenFile file;
  int number = 0;
  for (const absl::string_view line :
       absl::StrSplit(absl::StripPrefix(text, kByteOrderMark), '\n')) {
    ++number;
    const std::vector<std::string> words =
        absl::StrSplit(line, absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
    if (words.empty() || words[0].starts_with('#')) continue;
    if (const absl::Status status = AddLine(words, file); !status.ok()) {
      return Invalid("line {} of --token-file {} {}", number, path, std::string(status.message()));
    }
  }
  if (file.tokens.empty()) {
    return Invalid("--token-file {} has no token; give it lines of 'admin TOKEN' or 'stream TOKEN'",
                   path);
  }
  return file;
}

}  // namespace faltung::access
