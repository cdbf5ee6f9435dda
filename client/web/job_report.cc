#include "client/web/job_report.h"

#include <absl/strings/str_split.h>
#include <fmt/format.h>
#include <re2/re2.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "client/common/terminal.h"

namespace faltung::web {

JobReport ParseJobReport(const std::string& lines) {
  constexpr size_t kMaxNoticeBytes = 500;
  constexpr size_t kMaxTotalBytes = 3200;
  constexpr size_t kBytesPerHeader = sizeof("Faltung-Notice: \r\n");
  static const RE2 kLine(R"((1[0-6]|\d): (.*))");
  JobReport report;
  std::vector<std::string> notices;
  for (const absl::string_view line : absl::StrSplit(lines, '\n')) {
    int code = 0;
    std::string text;
    if (!RE2::FullMatch(std::string(line), kLine, &code, &text)) continue;
    if (code == 0) {
      notices.push_back(text.size() > kMaxNoticeBytes ? text.substr(0, kMaxNoticeBytes) + "..."
                                                      : text);
    } else {
      report.error = absl::Status(static_cast<absl::StatusCode>(code), text);
    }
  }
  std::stable_partition(notices.begin(), notices.end(),
                        [](const std::string& text) { return text.starts_with("warning: "); });
  for (size_t total = 0; const std::string& text : notices) {
    const std::string value = nlohmann::json(Printable(text)).dump(-1, ' ', /*ensure_ascii=*/true);
    total += kBytesPerHeader + value.size();
    if (total > kMaxTotalBytes) {
      const int64_t left = std::ssize(notices) - std::ssize(report.notices);
      report.notices.push_back(fmt::format(R"("and {}")", Count(left, "more notice")));
      break;
    }
    report.notices.push_back(value);
  }
  return report;
}

}  // namespace faltung::web
