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
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

// This bounds the parser's memory, since it keeps all text that it has read since the last value.
constexpr int64_t kMaxBytesBetweenNumbers = int64_t{16} << 20;
constexpr size_t kMaxKeyLength = 100;

// A number, or numbers in a regular shape.
struct Block {
  std::vector<int64_t> shape;
  std::vector<double> values;
  std::vector<std::string> keys;  // The names along the last dimension, if that was an object.
};

// An array or an object that is being parsed. Its members are gathered into one block for as long
// as they are alike. Any others become variables of their own.
struct Container {
  std::string path;
  bool is_object = false;
  std::string key;    // The key of the member that is being parsed.
  int64_t count = 0;  // How many members came before that one.

  Block gathered;          // In an array, this has the shape of one member until the array closes.
  bool is_regular = true;  // Whether the members so far fit into one block.
  bool has_counting_keys = true;  // Whether the keys are "0", "1" and so on, which are not stored.
  int64_t first_gap = -1;         // The index of the first member that is no number, or -1.
  bool has_unread_numbers = false;  // Whether a member is a string that spells a number.
};

// Such as "0x10", "(1+2j)" or "0.5, 0.25".
bool IsSpelledWithDigits(std::string_view text) {
  return Matches(text, R"([-+.(\[ ]*\d[-+.,()\[\] [:xdigit:]xij]*)");
}

// Lists the numbers of a document as variables, from the parser's events. A tree of the whole
// document would take several times the memory of the taps.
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
      if (parent.is_object && count > 1) AddVariable(PathOfNext(parent), {{count}}, 0);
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
    // Leaves out the library's number for the error, and the text that it quotes.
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

  // `gap` is the index of a member that is no number, or -1.
  void AddVariable(std::string path, Block block, int64_t gap = -1) {
    if (!CheckVariableCount(variables_.size())) return;
    if (block.shape.size() == 1 && !block.keys.empty()) {
      for (size_t i = 0; i < block.keys.size(); ++i) {
        AddVariable(PathOf({path}, block.keys[i]), {{}, {block.values[i]}});
      }
      return;
    }
    const auto table = std::make_shared<TapTable>();
    table->real = std::move(block.values);
    table->headings = std::move(block.keys);
    const auto read = [table, gap]() -> absl::StatusOr<TapTable> {
      if (gap >= 0) return BadInput("has something other than a number at index {}", gap);
      return table->real.size() > kMaxPreviewValues ? std::move(*table) : TapTable(*table);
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

  // For an array whose members turn out to differ. Each row that was gathered becomes a variable.
  // Plain numbers stay together, and reading them will fail at the gap.
  void StopGathering(Container& array) {
    if (!std::exchange(array.is_regular, false)) return;
    array.first_gap = array.count;
    Block& rows = array.gathered;
    if (rows.shape.empty()) return;
    const int64_t size = std::ssize(rows.values) / array.count;
    for (int64_t i = 0; i < array.count && status_.ok(); ++i) {
      const auto first = rows.values.begin() + i * size;
      AddVariable(fmt::format("{}[{}]", array.path, i),
                  {rows.shape, {first, first + size}, rows.keys});
    }
    rows = {};
  }

  bool TakeValue(double value) {
    if (open_.empty()) return true;
    Container& parent = open_.back();
    if (!parent.is_object && !parent.gathered.shape.empty()) StopGathering(parent);
    parent.gathered.values.push_back(value);
    if (parent.is_object && !parent.has_counting_keys) {
      parent.gathered.keys.push_back(parent.key);
      CheckVariableCount(parent.gathered.keys.size());
    }
    ++number_count_;
    // The limits are widened by room for an index, and for numbers that are not taps.
    return Check(limits_.Check(parent.count++ - kMaxPreviewValues,
                               number_count_ - limits_.max_taps - kMaxPreviewValues));
  }

  bool TakeOther() {
    if (open_.empty()) return true;
    Container& parent = open_.back();
    if (!parent.is_object) StopGathering(parent);
    if (parent.is_object && parent.has_counting_keys && parent.first_gap < 0) {
      parent.first_gap = parent.count;
    }
    ++parent.count;
    return status_.ok();
  }

  bool TakeBlock(Block block) {
    if (open_.empty()) {
      AddVariable("", std::move(block));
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
      AddVariable(PathOfNext(parent), std::move(block));
      return TakeNested();
    }
    return Check(limits_.Check(parent.count++ - kMaxPreviewValues, 0));
  }

  // For a member that has become variables of its own.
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
      StopGathering(closed);
    }
    block.shape.insert(block.shape.begin(), is_record ? std::ssize(block.keys) : closed.count);
    const bool is_whole = closed.is_regular && (is_record || closed.first_gap < 0);
    if (is_whole && (!block.values.empty() || !closed.is_object))
      return TakeBlock(std::move(block));
    if (!block.values.empty() || closed.has_unread_numbers) {
      AddVariable(closed.path, std::move(block), is_record ? -1 : closed.first_gap);
    }
    return TakeNested();
  }

  TapLimits limits_;
  absl::Status status_;
  std::vector<Container> open_;
  std::vector<Variable> variables_;
  int64_t number_count_ = 0;
};

// Gives the parser the text in UTF-8. Ends early, with a status, if the file cannot be read or goes
// on for too long without a number.
class JsonInput final : public std::streambuf {
 public:
  JsonInput(LineReader& lines, const Collector& collector) : lines_(lines), collector_(collector) {}

  const absl::Status& status() const { return status_; }

 private:
  int_type underflow() override {
    if (std::exchange(number_count_, collector_.number_count()) != number_count_) idle_bytes_ = 0;
    absl::StatusOr<std::string> text = lines_.NextText();
    status_.Update(text.status());
    if (idle_bytes_ > kMaxBytesBetweenNumbers) {
      status_ = BadInput("{} goes on for megabytes without a number", lines_.name());
    }
    if (!status_.ok() || text->empty()) return traits_type::eof();
    text_ = *std::move(text);
    idle_bytes_ += std::ssize(text_);
    setg(text_.data(), text_.data(), text_.data() + text_.size());
    return traits_type::to_int_type(text_.front());
  }

  LineReader& lines_;
  const Collector& collector_;
  absl::Status status_;
  std::string text_;
  int64_t number_count_ = 0;
  int64_t idle_bytes_ = 0;  // Since the collector's count of numbers last changed.
};

}  // namespace

bool IsJsonWithObjects(std::string_view start) {
  // The parser takes comments. It refuses a Markdown fence, and the single quotes with which Python
  // prints a dictionary, but its errors say best what is wrong with those.
  std::string_view preamble;
  Contains(start, R"((?s)^((?:\s|/\*.*?\*/|(?://|```)[^\n]*\n)*))", {&preamble});
  start.remove_prefix(preamble.size());
  return start.find_first_of("[{") == 0 && Contains(start, R"(\{\s*("[^"]*"|'[^']*')\s*:)");
}

absl::StatusOr<FilterData> ReadJson(LineReader& lines, const FilterFileOptions& options) {
  Collector collector(options.limits);
  JsonInput input(lines, collector);
  std::istream stream(&input);
  nlohmann::json::sax_parse(stream, &collector, nlohmann::json::input_format_t::json,
                            /*strict=*/true, /*ignore_comments=*/true);
  RETURN_IF_ERROR(input.status());
  RETURN_IF_ERROR(Prefixed(lines.name() + ": ", collector.status()));
  return PickFilter(collector.variables(), options, lines.name());
}

}  // namespace faltung::filters
