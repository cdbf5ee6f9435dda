#include "server/base/log.h"

#include <absl/strings/ascii.h>
#include <spdlog/async.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include <array>
#include <atomic>
#include <cmath>
#include <nlohmann/json.hpp>

#include "server/base/errors.h"

namespace faltung {
namespace {

using Json = nlohmann::ordered_json;

std::atomic<LogFormat> current_format = LogFormat::kText;

spdlog::level::level_enum ToSpdlog(LogLevel level) {
  constexpr std::array kLevels = {spdlog::level::info, spdlog::level::warn, spdlog::level::err,
                                  spdlog::level::off};
  return kLevels.at(static_cast<size_t>(level));
}

LogLevel LevelOf(absl::StatusCode code) {
  switch (code) {
    case absl::StatusCode::kInternal:
    case absl::StatusCode::kDataLoss:
      return LogLevel::kError;
    case absl::StatusCode::kResourceExhausted:
    case absl::StatusCode::kUnavailable:
    case absl::StatusCode::kUnauthenticated:
    case absl::StatusCode::kPermissionDenied:
      return LogLevel::kWarning;
    default:
      return LogLevel::kInfo;
  }
}

void WriteText(LogLevel level, std::string_view text) {
  std::string line;
  for (const char c : text) {
    if (absl::ascii_isprint(c)) {
      line += c;
    } else {
      line += fmt::format("\\x{:02x}", static_cast<unsigned char>(c));
    }
  }
  spdlog::log(ToSpdlog(level), "{}", line);
}

void WriteJson(LogLevel level, const Json& fields) {
  // The pattern opens the object, with the time and the level.
  spdlog::log(
      ToSpdlog(level), "{}",
      fields.dump(-1, ' ', /*ensure_ascii=*/true, Json::error_handler_t::replace).substr(1));
}

}  // namespace

LogWriter::LogWriter(LogLevel level, LogFormat format) {
  current_format = format;
  // Making the queue takes milliseconds, which a private server that logs only errors can save.
  spdlog::init_thread_pool(level >= LogLevel::kError ? 256 : 8192, 1);
  spdlog::set_default_logger(spdlog::create_async_nb<spdlog::sinks::stderr_sink_mt>("faltung"));
  spdlog::set_pattern(format == LogFormat::kJson
                          ? R"({"time":"%Y-%m-%dT%H:%M:%S.%eZ","level":"%l",%v)"
                          : "%Y-%m-%dT%H:%M:%S.%eZ %l %v",
                      spdlog::pattern_time_type::utc);
  spdlog::set_level(ToSpdlog(level));
}

LogWriter::~LogWriter() { spdlog::shutdown(); }

void Log(LogLevel level, std::string_view message) {
  if (current_format == LogFormat::kJson) {
    WriteJson(level, {{"message", message}});
  } else {
    WriteText(level, message);
  }
}

void CallNotes::NoteFilter(std::string_view name) {
  constexpr size_t kMaxSize = 200;
  if (!filter) filter = name.substr(0, kMaxSize);
}

void LogCall(std::string_view method, const absl::Status& status, std::string_view peer,
             double seconds, const CallNotes& notes) {
  const LogLevel level = LevelOf(status.code());
  if (!spdlog::should_log(ToSpdlog(level))) return;
  const std::string code = absl::StatusCodeToString(status.code());
  const std::string message(status.message());
  if (current_format == LogFormat::kText) {
    std::string line = fmt::format("{} {} peer={} seconds={:.3f}", method, code, peer, seconds);
    if (!notes.tenant.empty()) line += " tenant=" + notes.tenant;
    if (notes.stream_id) line += fmt::format(" stream_id={}", *notes.stream_id);
    if (notes.filter) line += " filter=" + Quote(*notes.filter);
    if (notes.frames) {
      line += fmt::format(" frames_in={} frames_out={}", notes.frames->in, notes.frames->out);
    }
    WriteText(level, status.ok() ? line : line + ": " + message);
    return;
  }
  Json fields = {{"message", status.ok() ? "done" : message},
                 {"method", method},
                 {"code", code},
                 {"peer", peer},
                 {"seconds", std::round(seconds * 1e6) / 1e6}};
  if (!notes.tenant.empty()) fields["tenant"] = notes.tenant;
  if (notes.stream_id) fields["stream_id"] = *notes.stream_id;
  if (notes.filter) fields["filter"] = *notes.filter;
  if (notes.frames) {
    fields["frames_in"] = notes.frames->in;
    fields["frames_out"] = notes.frames->out;
  }
  WriteJson(level, fields);
}

}  // namespace faltung
