#include "client/web/openapi.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_split.h>
#include <fmt/format.h>
#include <google/protobuf/descriptor.h>

#include <map>
#include <nlohmann/json.hpp>

#include "version/version.h"

namespace faltung::web {
namespace {

using Schema = nlohmann::json;
using google::protobuf::Descriptor;
using google::protobuf::FieldDescriptor;

// All but the paths, the version and the proto's schemas.
constexpr const char* kFrame = R"({
  "openapi": "3.0.3",
  "info": {"title": "Faltung", "description": "Applies FIR filters to files and to streams, and mixes scenes."},
  "security": [{}, {"token": []}],
  "components": {
    "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
    "schemas": {
      "Error": {"type": "object", "required": ["code", "message"], "properties": {
        "code": {"type": "integer", "description": "A gRPC status code"},
        "message": {"type": "string"}}},
      "TicketRequest": {"type": "object", "properties": {
        "filters": {"type": "array", "minItems": 1, "items": {"type": "string"}},
        "max_sockets": {"type": "integer", "minimum": 1, "default": 8}}},
      "Ticket": {"type": "object", "properties": {
        "ticket": {"type": "string"}, "expire_time": {"type": "string", "format": "date-time"}}},
      "Access": {"type": "object", "properties": {
        "role": {"type": "string", "enum": ["admin", "stream", "none"]}}},
      "Analysis": {"type": "object", "description": "As of faltung filter show --analyze --json"},
      "Curves": {"type": "object", "description": "As of faltung filter show --curves"}}}})";

Schema Reference(const std::string& name) { return {{"$ref", "#/components/schemas/" + name}}; }

// Adds a message to the schemas, with those that it contains.
Schema DescribeMessage(const Descriptor& message, Schema& schemas);

Schema DescribeValue(const FieldDescriptor& field, Schema& schemas) {
  if (field.message_type() != nullptr) return DescribeMessage(*field.message_type(), schemas);
  const std::string type(field.type_name());
  if (type == "bool") return {{"type", "boolean"}};
  if (type == "double" || type == "float") return {{"type", "number"}};
  if (type.ends_with("32")) return {{"type", "integer"}};
  Schema schema = {{"type", "string"}};
  if (type.ends_with("64")) schema["format"] = type;
  if (type == "bytes") schema["format"] = "byte";
  for (int i = 0; field.enum_type() != nullptr && i < field.enum_type()->value_count(); ++i)
    schema["enum"].push_back(std::string(field.enum_type()->value(i)->name()));
  return schema;
}

Schema DescribeMessage(const Descriptor& message, Schema& schemas) {
  const std::string name = std::string(message.name());  // A view, in newer Protobuf.
  if (name == "Timestamp") return {{"type", "string"}, {"format", "date-time"}};
  Schema schema = {{"type", "object"}};
  for (int i = 0; i < message.field_count(); ++i) {
    const FieldDescriptor& field = *message.field(i);
    const Schema value =
        DescribeValue(field.is_map() ? *field.message_type()->map_value() : field, schemas);
    schema["properties"][std::string(field.name())] =
        field.is_map()        ? Schema{{"type", "object"}, {"additionalProperties", value}}
        : field.is_repeated() ? Schema{{"type", "array"}, {"items", value}}
                              : value;
  }
  schemas[name] = schema;
  return Reference(name);
}

// `kind` is as in Route::answer.
Schema DescribeContent(const std::string& kind) {
  if (kind == kFile)
    return {{"application/octet-stream", {{"schema", {{"type", "string"}, {"format", "binary"}}}}}};
  if (absl::StrContains(kind, '/')) return {{kind, Schema::object()}};
  return {{"application/json", {{"schema", Reference(kind)}}}};
}

Schema DescribeParameter(const std::string& name, const std::string& command) {
  static const std::map<std::string, std::string> kOwn = {
      {"page_size", "At most 1000, which is the default"},
      {"page_token", "The next_page_token of the previous page"},
      {"page-size", "Another spelling of page_size"},
      {"page-token", "Another spelling of page_token"},
      {"filter", "NAME or NAME@REVISION"},
      {"ext", "The extension of the file to give; by default wav, or sofa for a bank"},
      {"kind", "lowpass, highpass, bandpass or bandstop"},
      {"channel", "Counted from 0"},
      {"ticket", "In place of a token"}};
  Schema schema = {{"type", "string"}};
  if (IsBoolean(name)) schema["type"] = "boolean";
  if (name == "switch") schema = {{"type", "array"}, {"items", schema}};
  return {{"name", name},
          {"in", "query"},
          {"required", name == "filter" || name == "kind"},
          {"description", kOwn.contains(name)
                              ? kOwn.at(name)
                              : fmt::format("As the flag --{} of faltung {}", name, command)},
          {"schema", schema}};
}

Schema DescribeRoute(const Route& route) {
  Schema operation = {{"summary", route.summary}};
  if (absl::StrContains(route.path, "{name}")) {
    operation["parameters"].push_back(
        {{"name", "name"}, {"in", "path"}, {"required", true}, {"schema", {{"type", "string"}}}});
  }
  for (const absl::string_view name : absl::StrSplit(route.parameters, ' ', absl::SkipEmpty()))
    operation["parameters"].push_back(DescribeParameter(std::string(name), route.command));
  if (!route.body.empty()) {
    operation["requestBody"] = {{"required", route.body == kFile},
                                {"content", DescribeContent(route.body)}};
  }
  Schema& responses = operation["responses"];
  if (route.answer.empty()) {
    responses["204"]["description"] = "Done";
  } else if (route.answer == kWebSocket) {
    responses["101"]["description"] = "A WebSocket";
  } else {
    responses["200"] = {{"description", "Done"}, {"content", DescribeContent(route.answer)}};
  }
  responses["default"] = {{"description", "An error"}, {"content", DescribeContent("Error")}};
  return operation;
}

}  // namespace

std::string DescribeApi(const std::vector<Route>& routes) {
  Schema api = Schema::parse(kFrame);
  api["info"]["version"] = Version();
  for (const Descriptor* message :
       {v1::ListFiltersResponse::descriptor(), v1::StreamRequest::descriptor(),
        v1::StreamResponse::descriptor(), v1::MixRequest::descriptor(),
        v1::MixResponse::descriptor()})
    DescribeMessage(*message, api["components"]["schemas"]);
  for (const Route& route : routes)
    api["paths"][route.path][absl::AsciiStrToLower(route.method)] = DescribeRoute(route);
  return api.dump(2);
}

}  // namespace faltung::web
