#include "client/filters/scanning/strings.h"

#include <re2/re2.h>

#include <algorithm>
#include <cmath>
#include <functional>
#include <map>
#include <string>

namespace faltung::filters {
namespace {

bool Search(std::string_view text, std::string_view pattern, RE2::Anchor anchor,
            Captures captures) {
  thread_local std::map<std::string, RE2, std::less<>> compiled;
  auto entry = compiled.find(pattern);
  if (entry == compiled.end()) {
    entry = compiled.try_emplace(std::string(pattern), std::string(pattern), RE2::Latin1).first;
  }
  std::vector<re2::StringPiece> groups(1 + captures.size());  // The first is the whole match.
  if (!entry->second.Match({text.data(), text.size()}, 0, text.size(), anchor, groups.data(),
                           static_cast<int>(groups.size()))) {
    return false;
  }
  for (size_t i = 0; i < captures.size(); ++i) {
    *captures.begin()[i] = {groups[i + 1].data(), groups[i + 1].size()};
  }
  return true;
}

}  // namespace

bool Matches(std::string_view text, std::string_view pattern, Captures captures) {
  return Search(text, pattern, RE2::ANCHOR_BOTH, captures);
}

bool Contains(std::string_view text, std::string_view pattern, Captures captures) {
  return Search(text, pattern, RE2::UNANCHORED, captures);
}

std::vector<std::string_view> Split(std::string_view text, std::string_view separators) {
  std::vector<std::string_view> parts;
  for (size_t start = 0; start <= text.size(); start += parts.back().size() + 1) {
    parts.push_back(text.substr(start, text.find_first_of(separators, start) - start));
  }
  return parts;
}

std::vector<std::string_view> SplitWords(std::string_view text) {
  std::vector<std::string_view> words = Split(text, " \t");
  std::erase(words, "");
  return words;
}

std::optional<double> ParseFinite(std::string_view text) {
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  const std::optional<double> number = ParseWhole<double>(text);
  return number && std::isfinite(*number) ? number : std::nullopt;
}

std::string_view Trim(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(" \t"), text.size()));
  return text.substr(0, text.find_last_not_of(" \t") + 1);
}

}  // namespace faltung::filters
