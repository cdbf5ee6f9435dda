// What a response means for the user of a stream, and how the user's handlers hear of it. Not
// installed.

#pragma once

#include <absl/status/status.h>
#include <absl/strings/str_cat.h>

#include <exception>
#include <optional>
#include <type_traits>

#include "faltung/stream.h"
#include "faltung/v1/faltung.pb.h"

namespace faltung {

// At most one member is set.
struct StreamEvent {
  std::optional<v1::StreamInfo> opened;
  std::optional<absl::Status> resumed;  // Holds the error that ended the previous call.
  std::optional<Samples> samples;
  std::optional<v1::StreamInfo> switched;
  std::optional<v1::StreamSummary> finished;
};

// Calls a handler unless it is empty, and turns an exception into a status.
template <typename Handler, typename Argument>
absl::Status Invoke(const Handler& handler, const Argument& argument) {
  try {
    if constexpr (std::is_void_v<typename Handler::result_type>) {
      if (handler) handler(argument);
      return absl::OkStatus();
    } else {
      return handler ? handler(argument) : absl::OkStatus();
    }
  } catch (const std::exception& error) {
    return absl::UnknownError(absl::StrCat("a handler threw: ", error.what()));
  }
}

// Calls the event's handler, if it is one that StreamHandlers and BatchHandlers both have.
template <typename Handlers>
absl::Status Dispatch(const StreamEvent& event, const Handlers& handlers) {
  if (event.resumed) return Invoke(handlers.on_resume, *event.resumed);
  if (event.samples) return Invoke(handlers.on_samples, *event.samples);
  return event.switched ? Invoke(handlers.on_switch, *event.switched) : absl::OkStatus();
}

}  // namespace faltung
