#include "client/filters/equalizer/expressions.h"

#include <absl/strings/str_replace.h>
#include <mpParser.h>
#include <re2/re2.h>

#include <algorithm>
#include <span>
#include <stdexcept>
#include <vector>

#include "client/common/errors.h"
#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

// For an expression and for a string in it. A string could otherwise double with each line.
constexpr size_t kMaxExpressionBytes = 4096;

using Arguments = std::span<const mup::ptr_val_type>;
using Implementation = mup::Value (*)(Arguments);

// A function or an operator that Equalizer APO adds to muParserX.
template <typename Base>
class Extension : public Base {
 public:
  template <typename... Args>
  explicit Extension(Implementation run, Args... args) : Base(args...), run_(run) {}

  void Eval(mup::ptr_val_type& result, const mup::ptr_val_type* arguments, int count) override {
    *result = run_(Arguments(arguments, count));
  }
  const char* GetDesc() const override { return ""; }
  mup::IToken* Clone() const override { return new Extension(*this); }

 private:
  Implementation run_;
};

std::string AsText(const mup::IValue& value) {
  if (value.IsString()) return value.GetString();
  return value.IsNonComplexScalar() ? fmt::format("{}", value.GetFloat()) : value.ToString();
}

mup::Value BoundedString(const std::string& text) {
  if (text.size() > kMaxExpressionBytes) throw std::length_error("a string is too long");
  return text;
}

mup::Value AddOrJoin(Arguments x) {
  if (x[0]->IsString() || x[1]->IsString()) return BoundedString(AsText(*x[0]) + AsText(*x[1]));
  return x[0]->GetFloat() + x[1]->GetFloat();
}

std::unique_ptr<RE2> CompileRegex(const mup::IValue& pattern) {
  auto regex = std::make_unique<RE2>(pattern.GetString(), RE2::Quiet);
  if (!regex->ok()) throw std::invalid_argument(regex->error());
  return regex;
}

// Gives the match and its groups, or an empty array.
mup::Value RegexSearch(Arguments x) {
  const auto regex = CompileRegex(*x[0]);
  const std::string& text = x[1]->GetString();
  std::vector<re2::StringPiece> groups(regex->NumberOfCapturingGroups() + 1);
  const auto count = static_cast<int>(groups.size());
  const bool is_found = regex->Match(text, 0, text.size(), RE2::UNANCHORED, groups.data(), count);
  mup::matrix_type array(is_found ? count : 0, mup::Value(0.0));
  for (int i = 0; i < array.GetRows(); ++i) array.At(i) = std::string(groups[i]);
  return array;
}

mup::Value RegexReplace(Arguments x) {
  std::string replacement = absl::StrReplaceAll(x[2]->GetString(), {{"\\", "\\\\"}});
  RE2::GlobalReplace(&replacement, R"(\$(\d))", R"(\\\1)");
  std::string text = x[1]->GetString();
  RE2::GlobalReplace(&text, *CompileRegex(*x[0]), replacement);
  return BoundedString(text);
}

// Cuts at each semicolon that is not in a string.
std::vector<std::string> SplitStatements(std::string_view text) {
  std::vector<std::string> statements(1);
  bool is_in_string = false;
  bool is_escaped = false;
  for (const char c : text) {
    if (c == '#' && !is_in_string) break;
    is_in_string ^= c == '"' && !is_escaped;
    is_escaped = c == '\\' && !is_escaped;
    if (c == ';' && !is_in_string) {
      statements.emplace_back();
    } else {
      statements.back() += c;
    }
  }
  if (statements.size() > 1 && Trim(statements.back()).empty()) statements.pop_back();
  return statements;
}

// muParserX makes a variable of any unknown name, and would compare it as unequal to everything.
absl::Status CheckAllDefined(const mup::ParserX& parser, const std::string& statements) {
  for (const auto& [name, variable] : parser.GetVar()) {
    if (variable->AsIValue()->GetType() != 'v') continue;
    // An error has kept this variable from being assigned to.
    if (RE2::PartialMatch(statements, "\\b" + RE2::QuoteMeta(name) + R"(\s*=[^=])")) continue;
    return BadInput("{} is not defined; an Eval before this line can give it a value",
                    Excerpt(name));
  }
  return absl::OkStatus();
}

}  // namespace

Expressions::Expressions()
    : parser_(std::make_unique<mup::ParserX>(mup::pckCOMMON | mup::pckNON_COMPLEX | mup::pckSTRING |
                                             mup::pckMATRIX)) {
  parser_->EnableAutoCreateVar(true);
  // These can make a huge value from a short text.
  for (const char* name : {"eye", "ones", "zeros"}) parser_->RemoveFun(name);
  parser_->RemovePostfixOprt("'");
  parser_->RemoveOprt("//");

  const auto define_function = [&](const char* name, int argument_count, Implementation run) {
    parser_->DefineFun(
        mup::ptr_cal_type(new Extension<mup::ICallback>(run, mup::cmFUNC, name, argument_count)));
  };
  const auto define_operator = [&](const char* name, int precedence, Implementation run) {
    parser_->DefineOprt(mup::TokenPtr<mup::IOprtBin>(
        new Extension<mup::IOprtBin>(run, name, precedence, mup::oaLEFT)));
  };
  parser_->RemoveOprt("+");
  parser_->RemoveFun("sizeof");
  define_operator("+", mup::prADD_SUB, AddOrJoin);
  define_operator("xor", mup::prLOGIC_OR,
                  [](Arguments x) { return mup::Value(x[0]->GetBool() != x[1]->GetBool()); });
  define_function("not", 1, [](Arguments x) { return mup::Value(!x[0]->GetBool()); });
  define_function("sizeof", 1, [](Arguments x) {
    return mup::Value(static_cast<double>(x[0]->GetRows()) * x[0]->GetCols());
  });
  define_function("regexSearch", 2, RegexSearch);
  define_function("regexReplace", 3, RegexReplace);
}

Expressions::~Expressions() = default;

void Expressions::Define(const std::string& name, double value) {
  parser_->DefineConst(name, value);
}

void Expressions::Define(const std::string& name, const std::string& value) {
  parser_->RemoveConst(name);
  parser_->DefineConst(name, value);
}

absl::StatusOr<std::string> Expressions::Evaluate(std::string_view statements) {
  if (statements.size() > kMaxExpressionBytes)
    return BadInput("an expression may have at most {} bytes", kMaxExpressionBytes);
  // An array that holds itself would double with each such assignment.
  if (Contains(statements, R"([\])]\s*=[^=])"))
    return BadInput("an element of an array cannot be assigned to");
  std::string value;
  std::string error;
  try {
    for (const std::string& statement : SplitStatements(statements)) {
      parser_->SetExpr(statement);
      value = AsText(parser_->Eval());
    }
  } catch (const mup::ParserError& exception) {
    error = exception.GetMsg();
  } catch (const std::exception& exception) {
    error = exception.what();
  }
  RETURN_IF_ERROR(CheckAllDefined(*parser_, error.empty() ? "" : std::string(statements)));
  if (error.empty()) return value;
  return BadInput("cannot evaluate {}: {:.200}", Excerpt(statements), error);
}

absl::StatusOr<bool> Expressions::IsTrue(std::string_view condition) {
  ASSIGN_OR_RETURN(const std::string value, Evaluate(condition));
  return !Matches(value, "|false|-?0");
}

absl::StatusOr<std::string> Expressions::Expand(std::string_view text) {
  std::string expanded;
  std::string expression;
  bool is_in_expression = false;
  for (size_t i = 0; i < text.size(); ++i) {
    const bool is_escaped = text.substr(i, 2) == "\\`";
    if (is_escaped || text[i] != '`') {
      (is_in_expression ? expression : expanded) += text[is_escaped ? ++i : i];
      continue;
    }
    is_in_expression = !is_in_expression;
    if (is_in_expression) continue;
    ASSIGN_OR_RETURN(const std::string value, Evaluate(std::exchange(expression, "")));
    expanded += value;
  }
  if (is_in_expression) return BadInput("a backtick has no partner");
  return expanded;
}

}  // namespace faltung::filters
