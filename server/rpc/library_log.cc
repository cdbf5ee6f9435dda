#include "server/rpc/library_log.h"

#include <fmt/format.h>
#include <google/protobuf/stubs/logging.h>
#include <grpc/support/log.h>

#include "server/base/log.h"

namespace faltung::rpc {

LibraryLogCapture::LibraryLogCapture() {
  gpr_set_log_function([](gpr_log_func_args* line) {
    Log(line->severity == GPR_LOG_SEVERITY_ERROR ? LogLevel::kWarning : LogLevel::kInfo,
        fmt::format("gRPC: {}", line->message));
  });
  // Protobuf only reports that a message does not parse, and the call's own line says that too.
  google::protobuf::SetLogHandler(nullptr);
}

LibraryLogCapture::~LibraryLogCapture() { gpr_set_log_function(nullptr); }

}  // namespace faltung::rpc
