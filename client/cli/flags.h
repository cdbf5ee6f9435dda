// The flags, and the kinds of flag, that several commands have.

#pragma once

#include <absl/strings/str_join.h>

#include <map>
#include <string>
#include <vector>

#include "client/cli/apply_options.h"
#include "client/common/program.h"

namespace faltung::cli {

inline constexpr int kMaxChannels = 4096;

// Adds a flag that takes one of a few words, and gives `set` what the word stands for.
template <typename T, typename Set>
CLI::Option* AddChoice(CLI::App& app, const std::string& flag,
                       const std::map<std::string, T>& choices, Set set, const std::string& help) {
  std::vector<std::string> words;
  words.reserve(choices.size());
  for (const auto& choice : choices) words.push_back(choice.first);
  return app
      .add_option_function<std::string>(
          flag, [choices, set](const std::string& word) { set(choices.at(word)); }, help)
      ->type_name(absl::StrJoin(words, "|"))
      ->check(CLI::IsMember(words).description(""));
}

template <typename T>
auto Into(T& target) {
  return [&target](auto value) { target = value; };
}

// Adds the flags that apply and convolve share. Parsing sets `options`, which must
// outlive the command.
void DefineJob(CLI::App& apply, ApplyOptions& options);

// Adds the flags that describe a filter file. `prefix` starts --rate, --format and --channels,
// which convolve also has for its signal.
void DefineFilterSource(CLI::App& command, const std::string& prefix, FilterSource& source);

}  // namespace faltung::cli
