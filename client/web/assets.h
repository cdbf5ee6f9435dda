// The files that are built into the program: the console, and the JavaScript client that it uses.

#pragma once

#include <map>
#include <string>
#include <string_view>

namespace faltung::web {

// By their paths in URLs, such as "/js/index.js". embed.cmake defines this.
const std::map<std::string, std::string_view>& Assets();

// The Content-Type for a file of this name.
inline std::string_view MediaTypeOf(std::string_view name) {
  static const std::map<std::string_view, std::string_view> kTypes = {
      {"html", "text/html; charset=utf-8"},
      {"css", "text/css; charset=utf-8"},
      {"js", "text/javascript; charset=utf-8"},
      {"svg", "image/svg+xml"},
      {"txt", "text/plain"},
      {"csv", "text/csv"},
      {"wav", "audio/wav"},
      {"flac", "audio/flac"},
      {"ogg", "audio/ogg"},
      {"opus", "audio/ogg"},
      {"mp3", "audio/mpeg"},
      {"aiff", "audio/aiff"}};
  const auto found = kTypes.find(name.substr(name.rfind('.') + 1));
  return found != kTypes.end() ? found->second : "application/octet-stream";
}

}  // namespace faltung::web
