#include "client/common/terminal.h"

#include <fmt/format.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>
#include <cmath>
#include <cstdio>
#include <mutex>
#include <set>
#include <utility>

#include "client/common/utf8.h"

namespace faltung {
namespace {

bool is_quiet = false;
bool prints_codes = false;

std::mutex terminal_mutex;
bool has_status_line = false;  // Whether the cursor stands at the end of one. Guarded by the mutex.

// The length of the UTF-8 character that starts `text`, or 0 if that is not fit to print.
size_t PrintableLength(std::string_view text) {
  const auto [code, length] = DecodeUtf8(text);
  const bool is_control = code < 0x20 || (code >= 0x7f && code < 0xa0);
  const bool reorders = (code >= 0x2028 && code <= 0x202e) || (code >= 0x2066 && code <= 0x2069);
  return is_control || reorders || code == 0xfffe || code == 0xffff ? 0 : length;
}

void PrintLine(absl::StatusCode code, std::string_view line) {
  const std::string prefix =
      prints_codes ? std::to_string(static_cast<int>(code)) : program_invocation_short_name;
  const std::lock_guard lock(terminal_mutex);
  const char* erase_line = std::exchange(has_status_line, false) ? "\r\x1b[K" : "";
  std::fputs(fmt::format("{}{}: {}\n", erase_line, prefix, Printable(line)).c_str(), stderr);
}

}  // namespace

std::string Printable(std::string_view text) {
  std::string printable;
  while (!text.empty()) {
    const size_t length = PrintableLength(text);
    if (length > 0) {
      printable += text.substr(0, length);
    } else {
      printable += fmt::format("\\x{:02x}", static_cast<unsigned char>(text.front()));
    }
    text.remove_prefix(length > 0 ? length : 1);
  }
  return printable;
}

void Complain(std::string_view line) { PrintLine(absl::StatusCode::kOk, line); }

void Complain(const absl::Status& error) {
  const std::string message(error.message());
  PrintLine(error.code(), message.empty() ? absl::StatusCodeToString(error.code()) : message);
}

void PrintCodes() { prints_codes = true; }
bool PrintsCodes() { return prints_codes; }

void Notify(const Notice& notice) {
  if (notice.level == Notice::Level::kWarning) {
    Complain("warning: " + notice.text);
  } else if (!is_quiet) {
    Complain(notice.text);
  }
}

void NotifyOnce(const Notice& notice) {
  static auto* const kSaid = new std::set<std::string>;
  std::unique_lock lock(terminal_mutex);
  const bool is_new = kSaid->insert(notice.text).second;
  lock.unlock();
  if (is_new) Notify(notice);
}

void BeQuiet() { is_quiet = true; }

std::string Excerpt(std::string_view text) {
  constexpr size_t kMaxSize = 40;
  return fmt::format("\"{}{}\"", text.substr(0, kMaxSize), text.size() > kMaxSize ? "..." : "");
}

std::string Count(int64_t count, std::string_view noun) {
  return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string Decibels(double gain) { return fmt::format("{:+.1f} dB", 20 * std::log10(gain)); }

StatusLine::StatusLine() : is_visible_(!is_quiet && isatty(STDERR_FILENO) == 1) {}

void StatusLine::Show(std::string_view text) {
  if (!is_visible_) return;
  // A line that wraps could not be written over.
  winsize window{};
  if (ioctl(STDERR_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 0) {
    text = text.substr(0, window.ws_col - 1);
  }
  const std::lock_guard lock(terminal_mutex);
  if (std::exchange(has_status_line, !text.empty()) || !text.empty())
    std::fputs(fmt::format("\r{}\x1b[K", text).c_str(), stderr);
}

}  // namespace faltung
