// The server's log: one line an event on standard error, as text or as JSON. Whatever a line holds
// is escaped, so no text from outside can break it or act on a terminal. Any thread may log.

#pragma once

#include <absl/status/status.h>

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace faltung {

enum class LogLevel { kInfo, kWarning, kError, kOff };
enum class LogFormat { kText, kJson };

// While one exists, a thread of its own writes the log. If nobody reads standard error, lines are
// dropped so that no caller stalls. Without a LogWriter, lines are plain text.
class LogWriter {
 public:
  LogWriter(LogLevel level, LogFormat format);
  ~LogWriter();
  LogWriter(const LogWriter&) = delete;
  LogWriter& operator=(const LogWriter&) = delete;
};

void Log(LogLevel level, std::string_view message);

// What a handler adds to its call's line.
struct CallNotes {
  struct Frames {
    int64_t in;
    int64_t out;
  };

  // Only the first call counts, and a long name is cut short.
  void NoteFilter(std::string_view name);

  std::string tenant;                 // Empty for none.
  std::optional<uint64_t> stream_id;  // For one stream among several in a call.
  std::optional<std::string> filter;
  std::optional<Frames> frames;
};

void LogCall(std::string_view method, const absl::Status& status, std::string_view peer,
             double seconds, const CallNotes& notes);

}  // namespace faltung
