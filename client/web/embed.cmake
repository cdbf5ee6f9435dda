# A script that writes OUTPUT, a C++ file that defines Assets() from the text files in FILES. A file
# is served under the name of its folder, as in /console/app.js.

set(code "#include \"client/web/assets.h\"\n\n")
string(APPEND code "const std::map<std::string, std::string_view>& faltung::web::Assets() {\n"
                   "  static const std::map<std::string, std::string_view> kAssets = {\n")
foreach(file IN LISTS FILES)
  file(READ ${file} text)
  string(REGEX MATCH "/[^/]+/[^/]+$" path ${file})
  string(APPEND code "{\"${path}\", R\"asset(${text})asset\"},\n")
endforeach()
file(WRITE ${OUTPUT} "${code}  };\n  return kAssets;\n}\n")
