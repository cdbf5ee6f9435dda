// Evaluates the expressions of Equalizer APO, with muParserX as that program does. Variables last
// as long as the object. One thread at a time.

#pragma once

#include <absl/status/statusor.h>

#include <memory>
#include <string>
#include <string_view>

namespace mup {
class ParserX;
}

namespace faltung::filters {

class Expressions {
 public:
  Expressions();
  ~Expressions();

  void Define(const std::string& name, double value);
  void Define(const std::string& name, const std::string& value);

  // Runs statements such as "a = 2; a * 3", and gives the last one's value as text.
  absl::StatusOr<std::string> Evaluate(std::string_view statements);
  absl::StatusOr<bool> IsTrue(std::string_view condition);
  // Replaces each expression between backticks by its value.
  absl::StatusOr<std::string> Expand(std::string_view text);

 private:
  std::unique_ptr<mup::ParserX> parser_;
};

}  // namespace faltung::filters
