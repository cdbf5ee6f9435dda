#include "client/common/connection_flags.h"

#include <absl/strings/ascii.h>
#include <absl/strings/match.h>
#include <absl/strings/str_replace.h>

#include <CLI/CLI.hpp>
#include <cstdlib>
#include <filesystem>
#include <fstream>

#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung {
namespace {

// `label` is what the PEM block's first line must end with. An empty path gives an empty text.
absl::StatusOr<std::string> ReadPem(const std::string& path, const std::string& label) {
  if (path.empty()) return "";
  std::string text(size_t{4} << 20, '\0');
  std::ifstream file(path, std::ios::binary);
  file.read(text.data(), std::ssize(text));
  if (!file.is_open() || file.bad()) return SystemError("read", path, errno);
  text.resize(file.gcount());
  // OpenSSL would ask for a passphrase on the terminal, in the middle of a handshake.
  if (absl::StrContains(text, "ENCRYPTED")) return BadInput("{} must have no passphrase", path);
  if (absl::StrContains(text, label + "-----")) return text;
  return BadInput("{} holds no PEM {}", path, absl::AsciiStrToLower(label));
}

}  // namespace

std::string ConnectionFlags::VariableFor(const std::string& flag) const {
  return "FALTUNG_" + absl::StrReplaceAll(absl::AsciiStrToUpper(prefix_ + flag), {{"-", "_"}});
}

void ConnectionFlags::AddTo(CLI::App& app, const std::string& token_source) {
  const std::string group = fmt::format("The connection (its token comes from {})",
                                        token_source.empty() ? VariableFor("token") : token_source);
  const auto add = [&](const std::string& flag, std::string& value, const std::string& help) {
    return app.add_option("--" + prefix_ + flag, value, help)
        ->envname(VariableFor(flag))
        ->type_name("FILE")
        ->group(group);
  };
  CLI::Option* server =
      add("server", address_, "The server: HOST:PORT or unix:PATH")->type_name("ADDRESS");
  address_flag_ = server;
  if (prefix_.empty()) {
    server->capture_default_str();
  } else {
    server->required();
  }
  app.add_flag("--" + prefix_ + "tls", tls_, "Use TLS; each of the next three implies this")
      ->envname(VariableFor("tls"))
      ->group(group);
  add("ca-file", ca_file_, "Trust this CA, in place of the system's");
  CLI::Option* certificate =
      add("client-cert", client_cert_, "Show this certificate to the server");
  certificate->needs(add("client-key", client_key_, "Its private key")->needs(certificate));
}

bool ConnectionFlags::names_server() const { return !address_flag_->empty(); }

absl::StatusOr<ClientOptions> ConnectionFlags::Read() const {
  ClientOptions options = {.address = address_};
  if (const char* token = std::getenv(VariableFor("token").c_str())) options.token = token;
  options.on_warning = [](const std::string& warning) { Notify(Warning("{}", warning)); };
  if (!tls_ && ca_file_.empty() && client_cert_.empty()) return options;
  TlsOptions& tls = options.tls.emplace();
  ASSIGN_OR_RETURN(tls.ca_pem, ReadPem(ca_file_, "CERTIFICATE"));
  ASSIGN_OR_RETURN(tls.client_cert_pem, ReadPem(client_cert_, "CERTIFICATE"));
  ASSIGN_OR_RETURN(tls.client_key_pem, ReadPem(client_key_, "PRIVATE KEY"));
  return options;
}

std::vector<std::string> ConnectionFlags::TlsArguments() const {
  std::vector<std::string> arguments;
  if (tls_) arguments.emplace_back("--tls");
  for (const auto& [flag, path] : {std::pair("--ca-file=", ca_file_),
                                   {"--client-cert=", client_cert_},
                                   {"--client-key=", client_key_}}) {
    if (!path.empty()) arguments.push_back(flag + std::filesystem::absolute(path).string());
  }
  return arguments;
}

}  // namespace faltung
