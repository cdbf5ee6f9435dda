// Takes text apart: by regular expressions, at separators, and into numbers.

#pragma once

#include <charconv>
#include <initializer_list>
#include <optional>
#include <string_view>
#include <vector>

namespace faltung::filters {

// Where to store what a pattern's groups capture, in the order of the groups.
using Captures = std::initializer_list<std::string_view*>;

// Whether `pattern` matches all of `text`, or any part of it. Patterns are in RE2's syntax and work
// on bytes, in time that is linear in the text. Each thread keeps the patterns that it has
// compiled, so none may come from a file.
bool Matches(std::string_view text, std::string_view pattern, Captures captures = {});
bool Contains(std::string_view text, std::string_view pattern, Captures captures = {});

// Cuts `text` at each of the characters in `separators`. Empty parts are kept.
std::vector<std::string_view> Split(std::string_view text, std::string_view separators);

// The parts of `text` between runs of spaces and tabs.
std::vector<std::string_view> SplitWords(std::string_view text);

// Gives nothing unless all of the text is one finite number, which may start with a plus.
std::optional<double> ParseFinite(std::string_view text);

// Removes spaces and tabs from both ends.
std::string_view Trim(std::string_view text);

// Gives nothing unless all of the text is one number, as std::from_chars reads it.
template <typename Number, typename... Base>
std::optional<Number> ParseWhole(std::string_view text, Base... base) {
  Number number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number, base...);
  return error == std::errc() && end == text.end() ? std::optional(number) : std::nullopt;
}

}  // namespace faltung::filters
