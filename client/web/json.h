// Protobuf's mapping to JSON, with the proto's own field names.

#pragma once

#include <absl/status/statusor.h>
#include <google/protobuf/util/json_util.h>

#include <string>
#include <string_view>
#include <tuple>

#include "client/common/errors.h"

namespace faltung::web {

inline std::string ToJson(const google::protobuf::Message& message) {
  google::protobuf::util::JsonPrintOptions options;
  options.preserve_proto_field_names = true;
  std::string json;
  std::ignore = google::protobuf::util::MessageToJsonString(message, &json, options);
  return json;
}

template <typename Message>
absl::StatusOr<Message> FromJson(std::string_view json) {
  Message message;
  const auto status =
      google::protobuf::util::JsonStringToMessage({json.data(), json.size()}, &message);
  if (status.ok()) return message;
  return BadInput("the text is not a {} in JSON: {}", std::string(Message::descriptor()->name()),
                  std::string(status.message()).substr(0, 300));
}

}  // namespace faltung::web
