#include "client/filters/camilla/fields.h"

#include <cmath>

#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr int kMaxYamlNodes = 500'000;
constexpr int kMaxYamlDepth = 32;

// An alias is the same node as its anchor, so a short file can stand for a huge or endless tree.
void CountNodes(const YAML::Node& node, int depth, int& count) {
  if (++count > kMaxYamlNodes || depth > kMaxYamlDepth) {
    RefuseNode(node, "with its aliases expanded, the file has more than {} values or {} levels",
               kMaxYamlNodes, kMaxYamlDepth);
  }
  for (const auto& child : node) CountNodes(node.IsMap() ? child.second : child, depth + 1, count);
}

}  // namespace

YAML::Node LoadYaml(const std::string& text) {
  YAML::Node root;
  try {
    root = YAML::Load(text);
  } catch (const YAML::ParserException& error) {
    throw YAML::Exception(error.mark, "this is not valid YAML: " + error.msg);
  }
  int count = 0;
  CountNodes(root, 0, count);
  return root;
}

std::string TextIn(const YAML::Node& node) {
  if (!node.IsScalar()) RefuseNode(node, "a single value should stand here");
  return node.Scalar();
}

double NumberIn(const YAML::Node& node) {
  const std::optional<double> number = ParseFinite(TextIn(node));
  if (!number) RefuseNode(node, "{} is not a number", Excerpt(node.Scalar()));
  return *number;
}

int64_t IndexIn(const YAML::Node& node, int64_t end) {
  const double number = NumberIn(node);
  if (number < 0 || number >= static_cast<double>(end) || number != std::floor(number))
    RefuseNode(node, "{} is not a whole number from 0 to {}", number, end - 1);
  return static_cast<int64_t>(number);
}

Fields::Fields(const YAML::Node& node) : node_(node) {
  if (!node.IsMap() && !node.IsNull()) RefuseNode(node, "keys with values should stand here");
  for (const auto& field : node) {
    const std::string key = TextIn(field.first);
    if (!field.second.IsNull() && !fields_.emplace(key, field.second).second)
      RefuseNode(field.first, "{} is given twice", Excerpt(key));
  }
}

YAML::Node Fields::Take(const std::string& key) {
  if (!Has(key)) RefuseNode(node_, "{} is missing", Excerpt(key));
  taken_.insert(key);
  return fields_.at(key);
}

std::vector<YAML::Node> Fields::List(const std::string& key) {
  if (!Has(key)) return {};
  const YAML::Node list = Take(key);
  if (!list.IsSequence()) RefuseNode(list, "{} must be a list", key);
  return {list.begin(), list.end()};
}

std::vector<double> Fields::Numbers(const std::string& key) {
  std::vector<double> numbers;
  for (const YAML::Node& item : List(key)) numbers.push_back(NumberIn(item));
  return numbers;
}

double Fields::Number(const std::string& key, std::optional<double> fallback) {
  return !Has(key) && fallback ? *fallback : NumberIn(Take(key));
}

double Fields::Positive(const std::string& key, std::optional<double> fallback) {
  const double number = Number(key, fallback);
  if (number <= 0) RefuseNode(Take(key), "{} must be above 0, and is {}", key, number);
  return number;
}

int64_t Fields::Index(const std::string& key, int64_t end, std::optional<int64_t> fallback) {
  return !Has(key) && fallback ? *fallback : IndexIn(Take(key), end);
}

std::string Fields::Text(const std::string& key, const char* fallback) {
  return !Has(key) && fallback != nullptr ? fallback : TextIn(Take(key));
}

bool Fields::Flag(const std::string& key) {
  bool flag = false;
  if (Has(key) && !YAML::convert<bool>::decode(Take(key), flag))
    RefuseNode(Take(key), "{} must be true or false", key);
  return flag;
}

void Fields::RefuseOthers(const char* ignored) const {
  for (const auto& [key, value] : fields_) {
    if (!taken_.contains(key) && !Matches(key, ignored))
      RefuseNode(value, "the key {} is not known here", Excerpt(key));
  }
}

}  // namespace faltung::filters
