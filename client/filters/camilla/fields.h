// Reads the fields of a YAML mapping, and refuses any that the reader does not ask for. Like
// yaml-cpp, it throws a YAML::Exception, which has the line.

#pragma once

#include <fmt/format.h>
#include <yaml-cpp/yaml.h>

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

namespace faltung::filters {

// Parses a document, unless its aliases would make it huge.
YAML::Node LoadYaml(const std::string& text);

template <typename... Args>
[[noreturn]] void RefuseNode(const YAML::Node& node, fmt::format_string<Args...> format,
                             Args&&... args) {
  throw YAML::Exception(node.Mark(), fmt::format(format, std::forward<Args>(args)...));
}

double NumberIn(const YAML::Node& node);
// A whole number from 0 to below `end`.
int64_t IndexIn(const YAML::Node& node, int64_t end);
std::string TextIn(const YAML::Node& node);

// A field that is null counts as absent. One that is absent is refused, unless it has a fallback.
class Fields {
 public:
  // A null node has no fields.
  explicit Fields(const YAML::Node& node);

  const YAML::Node& node() const { return node_; }
  bool Has(const std::string& key) const { return fields_.contains(key); }

  YAML::Node Take(const std::string& key);
  Fields Mapping(const std::string& key) { return Fields(Has(key) ? Take(key) : YAML::Node()); }
  std::vector<YAML::Node> List(const std::string& key);  // Empty if absent.
  std::vector<double> Numbers(const std::string& key);   // Empty if absent.
  double Number(const std::string& key, std::optional<double> fallback = {});
  double Positive(const std::string& key, std::optional<double> fallback = {});
  int64_t Index(const std::string& key, int64_t end, std::optional<int64_t> fallback = {});
  std::string Text(const std::string& key, const char* fallback = nullptr);
  bool Flag(const std::string& key);  // False if absent.

  // Refuses a field that has not been taken, unless its key matches the regular expression.
  void RefuseOthers(const char* ignored = "description") const;

 private:
  YAML::Node node_;
  std::map<std::string, YAML::Node> fields_;
  std::set<std::string> taken_;
};

}  // namespace faltung::filters
