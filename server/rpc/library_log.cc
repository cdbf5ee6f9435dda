#include "server/rpc/library_log.h"

#include <fmt/format.h>
#include <google/protobuf/stubs/common.h>
#include <grpcpp/version_info.h>

#include <string_view>

#include "server/base/log.h"

// gRPC 1.65 and Protobuf 22 gave up their own logs for Abseil's.
#define FALTUNG_GRPC_HAS_OWN_LOG (GRPC_CPP_VERSION_MAJOR == 1 && GRPC_CPP_VERSION_MINOR < 65)
#define FALTUNG_PROTOBUF_HAS_OWN_LOG (GOOGLE_PROTOBUF_VERSION < 4022000)
#define FALTUNG_ABSEIL_HAS_LOG (!FALTUNG_GRPC_HAS_OWN_LOG || !FALTUNG_PROTOBUF_HAS_OWN_LOG)

#if FALTUNG_GRPC_HAS_OWN_LOG
#include <grpc/support/log.h>
#endif
#if FALTUNG_PROTOBUF_HAS_OWN_LOG
#include <google/protobuf/stubs/logging.h>
#endif
#if FALTUNG_ABSEIL_HAS_LOG
#include <absl/log/globals.h>
#include <absl/log/initialize.h>
#include <absl/log/log_sink.h>
#include <absl/log/log_sink_registry.h>
#include <absl/strings/match.h>
#endif

namespace faltung::rpc {
namespace {

void LogForGrpc(bool is_error, std::string_view message) {
  Log(is_error ? LogLevel::kWarning : LogLevel::kInfo, fmt::format("gRPC: {}", message));
}

#if FALTUNG_ABSEIL_HAS_LOG
class AbseilSink final : public absl::LogSink {
  void Send(const absl::LogEntry& entry) override {
    // gRPC's own log also showed only errors by default.
    if (entry.log_severity() < absl::LogSeverity::kError ||
        absl::StrContains(entry.source_filename(), "google/protobuf/")) {
      return;
    }
    LogForGrpc(/*is_error=*/true, entry.text_message());
  }
} abseil_sink;
#endif

}  // namespace

LibraryLogCapture::LibraryLogCapture() {
#if FALTUNG_GRPC_HAS_OWN_LOG
  gpr_set_log_function([](gpr_log_func_args* line) {
    LogForGrpc(line->severity == GPR_LOG_SEVERITY_ERROR, line->message);
  });
#endif
#if FALTUNG_PROTOBUF_HAS_OWN_LOG
  google::protobuf::SetLogHandler(nullptr);
#endif
#if FALTUNG_ABSEIL_HAS_LOG
  absl::InitializeLog();
  // The process aborts before the log's thread would write a fatal line.
  absl::SetStderrThreshold(absl::LogSeverity::kFatal);
  absl::AddLogSink(&abseil_sink);
#endif
}

LibraryLogCapture::~LibraryLogCapture() {
#if FALTUNG_GRPC_HAS_OWN_LOG
  gpr_set_log_function(nullptr);
#endif
#if FALTUNG_ABSEIL_HAS_LOG
  absl::RemoveLogSink(&abseil_sink);
#endif
}

}  // namespace faltung::rpc
