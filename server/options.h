// faltung-server's command line and environment.

#pragma once

#include <string>
#include <variant>

#include "server/base/log.h"
#include "server/server.h"
#include "server/store/store.h"

namespace faltung {

struct Options {
  std::string store;  // Empty for the default.
  bool store_in_memory = false;
  std::string metrics_listen;  // Empty for none.
  bool allow_anonymous = false;
  double drain_seconds = 30;
  LogLevel log_level = LogLevel::kInfo;
  LogFormat log_format = LogFormat::kText;
  int64_t max_memory_bytes = 0;
  int64_t cache_bytes = int64_t{1} << 30;
  store::StoreLimits store_limits;
  ServerOptions server;
};

// Gives the exit status instead if it has printed the help, the version or a usage error.
std::variant<Options, int> ParseOptions(int argc, const char* const* argv);

}  // namespace faltung
