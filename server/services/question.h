// The requests of health checks and of reflection, which anyone may send without a token.

#pragma once

#include <absl/status/status.h>
#include <google/protobuf/message.h>

#include "server/base/errors.h"
#include "server/rpc/call.h"
#include "server/wire/messages.h"

namespace faltung::services {

// Parses the call's request on the event loop, and so refuses a long one.
inline absl::Status ParseQuestion(rpc::Call& call, google::protobuf::Message& question) {
  if (const size_t size = call.request().Length(); size > rpc::kSmallMessageBytes / 4) {
    return Invalid("a question of {} bytes is longer than any name", size);
  }
  return wire::Parse(call.request(), question);
}

}  // namespace faltung::services
