#include "client/filters/arrays/json.h"

#include <algorithm>
#include <istream>
#include <memory>
#include <nlohmann/json.hpp>
#include <optional>
#include <streambuf>
#include <string>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/filters/arrays/variables.h"
#include "client/filters/text/number_scanner.h"

namespace faltung::filters {
namespace {

// The parser keeps what it has read since the last value, and so much text holds no taps anyway.
constexpr int64_t kMaxBytesBetweenNumbers = int64_t{16} << 20;
constexpr size_t kMaxKeyLength = 100;

// A number, or numbers in a regular shape.
struct Block {
  std::vector<int64_t> shape;
  std::vector<double> values;
  std::vector<std::string> keys;  // Of the last dimension, if that was an object.
};

// An array or an object that is still open. Its members are gathered into one block for as long as
// they are alike. Any others become variables of their own.
struct Container {
  std::string path;
  bool is_object = false;
  std::string key;    // Of the member that is being read.
  int64_t count = 0;  // Of the members before it.

  Block gathered;  // In an array, its shape is that of one member.
  bool is_regular = true;
  bool has_counting_keys = true;  // Then `gathered` does not keep them.
  int64_t first_gap = -1;         // The first member of an array that is no number.
  bool has_unread_numbers = false;
};

// Such as "0x10", "(1+2j)" or "0.5, 0.25".
bool IsSpelledWithDigits(std::string_view text) {
  const size_t start = text.find_first_not_of("([+-. ");
  return start != std::string_view::npos && text.find_first_of("0123456789") == start &&
         text.find_first_not_of("0123456789abcdefABCDEFxij+-.,()[] ") == std::string_view::npos;
}

class Collector final : public nlohmann::json::json_sax_t {
 public:
  explicit Collector(const TapLimits& limits) : limits_(limits) {}

  const absl::Status& status() const { return status_; }
  const std::vector<Variable>& variables() const { return variables_; }
  int64_t number_count() const { return number_count_; }

  bool null() override { return TakeOther(); }
  bool boolean(bool /*value*/) override { return TakeOther(); }
  bool binary(binary_t& /*value*/) override { return TakeOther(); }
  bool number_integer(int64_t value) override { return TakeValue(static_cast<double>(value)); }
  bool number_unsigned(uint64_t value) override { return TakeValue(static_cast<double>(value)); }
  bool number_float(double value, const std::string& /*text*/) override { return TakeValue(value); }
  bool start_object(size_t /*size*/) override { return Open(true); }
  bool start_array(size_t /*size*/) override { return Open(false); }
  bool end_object() override { return Close(); }
  bool end_array() override { return Close(); }

  bool string(std::string& text) override {
    if (const std::optional<double> value = ParseWhole<double>(text)) return TakeValue(*value);
    // Taps in a spelling that is not read must not leave another array as the only one.
    if (!open_.empty() && IsSpelledWithDigits(text)) {
      Container& parent = open_.back();
      parent.has_unread_numbers |= !parent.is_object;
      const int64_t count =
          1 + std::count(text.begin(), text.end(), text.find(',') < text.size() ? ',' : ' ');
      if (parent.is_object && count > 1) Publish(PathOfNext(parent), {{count}}, 0);
    }
    return TakeOther();
  }

  bool key(std::string& text) override {
    Container& object = open_.back();
    object.key = text.substr(0, kMaxKeyLength);
    if (object.has_counting_keys && text != std::to_string(object.count)) SpellOutKeys(object);
    return status_.ok();
  }

  bool parse_error(size_t /*position*/, const std::string& /*token*/,
                   const nlohmann::json::exception& error) override {
    // What follows the library's number for the error, without the text that it quotes.
    std::string_view reason = error.what();
    reason.remove_prefix(reason.find(' ') + 1);
    return Check(BadInput("this is not valid JSON: {}",
                          reason.substr(0, std::min<size_t>(200, reason.find("; last read")))));
  }

 private:
  bool Check(const absl::Status& status) {
    status_.Update(status);
    return status_.ok();
  }

  bool CheckVariableCount(size_t count) {
    return count < kMaxVariables ||
           Check(BadInput("there are more than {} variables; save the taps alone", kMaxVariables));
  }

  static std::string PathOf(const Container& parent, std::string_view key) {
    return parent.path.empty() ? std::string(key) : fmt::format("{}.{}", parent.path, key);
  }

  static std::string PathOfNext(const Container& parent) {
    return parent.is_object ? PathOf(parent, parent.key)
                            : fmt::format("{}[{}]", parent.path, parent.count);
  }

  void Publish(std::string path, Block block, int64_t gap = -1) {
    if (!CheckVariableCount(variables_.size())) return;
    if (block.shape.size() == 1 && !block.keys.empty()) {
      for (size_t i = 0; i < block.keys.size(); ++i) {
        Publish(PathOf({path}, block.keys[i]), {{}, {block.values[i]}});
      }
      return;
    }
    const auto table = std::make_shared<TapTable>();
    table->real = std::move(block.values);
    table->headings = std::move(block.keys);
    const auto read = [table, gap]() -> absl::StatusOr<TapTable> {
      if (gap >= 0) return BadInput("has something other than a number at index {}", gap);
      return table->real.size() > kMaxGlance ? std::move(*table) : TapTable(*table);
    };
    variables_.push_back({path.empty() ? "[]" : std::move(path), std::move(block.shape), read});
  }

  void SpellOutKeys(Container& object) {
    object.has_counting_keys = false;
    if (!CheckVariableCount(object.gathered.values.size())) return;
    for (size_t i = 0; i < object.gathered.values.size(); ++i) {
      object.gathered.keys.push_back(std::to_string(i));
    }
  }

  // Gives up on one block for this array. Rows become variables, and loose numbers stay as a gap.
  void Scatter(Container& array) {
    if (!std::exchange(array.is_regular, false)) return;
    array.first_gap = array.count;
    Block& rows = array.gathered;
    if (rows.shape.empty()) return;
    const int64_t size = std::ssize(rows.values) / array.count;
    for (int64_t i = 0; i < array.count && status_.ok(); ++i) {
      const auto first = rows.values.begin() + i * size;
      Publish(fmt::format("{}[{}]", array.path, i), {rows.shape, {first, first + size}, rows.keys});
    }
    rows = {};
  }

  bool TakeValue(double value) {
    if (open_.empty()) return true;
    Container& parent = open_.back();
    if (!parent.is_object && !parent.gathered.shape.empty()) Scatter(parent);
    parent.gathered.values.push_back(value);
    if (parent.is_object && !parent.has_counting_keys) {
      parent.gathered.keys.push_back(parent.key);
      CheckVariableCount(parent.gathered.keys.size());
    }
    // There is room for an index, and for the numbers that are not taps.
    ++number_count_;
    return Check(
        limits_.Check(parent.count++ - kMaxGlance, number_count_ - limits_.max_taps - kMaxGlance));
  }

  bool TakeOther() {
    if (open_.empty()) return true;
    Container& parent = open_.back();
    if (!parent.is_object) Scatter(parent);
    if (parent.is_object && parent.has_counting_keys && parent.first_gap < 0) {
      parent.first_gap = parent.count;
    }
    ++parent.count;
    return status_.ok();
  }

  bool TakeBlock(Block block) {
    if (open_.empty()) {
      Publish("", std::move(block));
      return status_.ok();
    }
    Container& parent = open_.back();
    Block& rows = parent.gathered;
    if (!parent.is_object && parent.count == 0) {
      rows = std::move(block);
    } else if (!parent.is_object && parent.is_regular && block.shape == rows.shape &&
               block.keys == rows.keys) {
      rows.values.insert(rows.values.end(), block.values.begin(), block.values.end());
    } else {
      Publish(PathOfNext(parent), std::move(block));
      return TakeNested();
    }
    return Check(limits_.Check(parent.count++ - kMaxGlance, 0));
  }

  // For a member whose variables have been published.
  bool TakeNested() {
    if (!open_.empty() && open_.back().is_object) open_.back().is_regular = false;
    return TakeOther();
  }

  bool Open(bool is_object) {
    if (open_.size() == kMaxNesting) {
      return Check(BadInput("the JSON is nested more than {} levels deep", kMaxNesting));
    }
    open_.push_back({open_.empty() ? "" : PathOfNext(open_.back()), is_object});
    return true;
  }

  bool Close() {
    Container closed = std::move(open_.back());
    open_.pop_back();
    Block& block = closed.gathered;
    const bool is_record = closed.is_object && !closed.has_counting_keys;
    // One object alone is no table.
    if (!closed.is_object && closed.count == 1 && block.shape.size() == 1 && !block.keys.empty()) {
      Scatter(closed);
    }
    block.shape.insert(block.shape.begin(), is_record ? std::ssize(block.keys) : closed.count);
    const bool is_whole = closed.is_regular && (is_record || closed.first_gap < 0);
    if (is_whole && (!block.values.empty() || !closed.is_object))
      return TakeBlock(std::move(block));
    if (!block.values.empty() || closed.has_unread_numbers) {
      Publish(closed.path, std::move(block), is_record ? -1 : closed.first_gap);
    }
    return TakeNested();
  }

  TapLimits limits_;
  absl::Status status_;
  std::vector<Container> open_;
  std::vector<Variable> variables_;
  int64_t number_count_ = 0;
};

// Gives the parser the text in UTF-8, and ends early if that cannot be read or has no numbers.
class JsonInput final : public std::streambuf {
 public:
  JsonInput(LineReader& lines, const Collector& collector) : lines_(lines), collector_(collector) {}

  const absl::Status& status() const { return status_; }

 private:
  int_type underflow() override {
    if (std::exchange(number_count_, collector_.number_count()) != number_count_) idle_bytes_ = 0;
    const absl::StatusOr<std::string_view> text = lines_.NextText();
    status_.Update(text.status());
    if (idle_bytes_ > kMaxBytesBetweenNumbers) {
      status_ = BadInput("{} goes on for megabytes without a number", lines_.name());
    }
    if (!status_.ok() || text->empty()) return traits_type::eof();
    text_ = *text;
    idle_bytes_ += std::ssize(text_);
    setg(text_.data(), text_.data(), text_.data() + text_.size());
    return traits_type::to_int_type(text_.front());
  }

  LineReader& lines_;
  const Collector& collector_;
  absl::Status status_;
  std::string text_;
  int64_t number_count_ = 0;
  int64_t idle_bytes_ = 0;
};

}  // namespace

bool IsJsonWithObjects(std::string_view start) {
  const auto skip_space = [&](size_t at) {
    return std::min(start.find_first_not_of(" \t\n", at), start.size());
  };
  // The parser takes comments, and names the line of a Markdown fence.
  while (true) {
    start.remove_prefix(skip_space(0));
    const bool is_block = start.starts_with("/*");
    if (!is_block && !start.starts_with("//") && !start.starts_with("```")) break;
    const size_t end = start.find(is_block ? "*/" : "\n");
    if (end == std::string_view::npos) return false;
    start.remove_prefix(end + (is_block ? 2 : 1));
  }
  if (!start.starts_with('[') && !start.starts_with('{')) return false;
  for (size_t at = start.find('{'); at != std::string_view::npos; at = start.find('{', at + 1)) {
    const size_t key = skip_space(at + 1);
    // Python prints a dictionary with single quotes, and the parser's error says best what is
    // wrong.
    if (start.substr(key, 1).find_first_of("\"'") != 0) continue;
    const size_t end = start.find(start[key], key + 1);
    if (end != std::string_view::npos && start.substr(skip_space(end + 1), 1) == ":") return true;
  }
  return false;
}

absl::StatusOr<FilterData> ReadJson(LineReader& lines, const FilterFileOptions& options) {
  Collector collector(options.limits);
  JsonInput input(lines, collector);
  std::istream stream(&input);
  nlohmann::json::sax_parse(stream, &collector, nlohmann::json::input_format_t::json,
                            /*strict=*/true, /*ignore_comments=*/true);
  RETURN_IF_ERROR(input.status());
  if (!collector.status().ok()) {
    return BadInput("{}: {}", lines.name(), std::string(collector.status().message()));
  }
  return PickFilter(collector.variables(), options, lines.name());
}

}  // namespace faltung::filters
