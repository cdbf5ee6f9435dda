// What StreamDriver and SceneDriver have in common. Not installed.
//
// A driver knows what the messages mean, and moves none of them. It has:
//
//   Request, Response, kMethod  the call to make;
//   info()                      set once the first call has opened;
//   unanswered_bytes()          how much input the server still owes an answer for;
//   EndInput()
//   StartCall()                 begins a call, and returns the requests that open it;
//   Next(request)               says what the call is to send after those;
//   Take(response)              returns an event for Dispatch, or the error that ends everything;
//   Fail(failure)               ends a call, and says when and where to start the next.

#pragma once

#include <absl/status/status.h>
#include <absl/strings/str_cat.h>

#include <exception>
#include <type_traits>

namespace faltung {

// What a call is to send next. Only kRequest comes with a request.
enum class Step { kNothing, kRequest, kEndOfInput };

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

}  // namespace faltung
