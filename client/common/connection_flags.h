// The flags and environment variables that say how to reach a server.

#pragma once

#include <absl/status/statusor.h>

#include <string>
#include <utility>
#include <vector>

#include "faltung/client.h"

namespace CLI {
class App;
class Option;
}  // namespace CLI

namespace faltung {

class ConnectionFlags {
 public:
  // With a prefix such as "to-", the flags are for a second server, whose address has no default.
  explicit ConnectionFlags(std::string prefix = "") : prefix_(std::move(prefix)) {}

  // This object must not be moved until `app` has parsed. The help says that the token comes from
  // `token_source`, or else from the variable that Read takes it from.
  void AddTo(CLI::App& app, const std::string& token_source = "");

  // Whether a flag or a variable has given the address.
  bool names_server() const;

  // Reads the files that the flags name. The token comes only from the environment, because other
  // users can see a command line.
  absl::StatusOr<ClientOptions> Read() const;

  // The flags about TLS, for another of our programs in any working folder.
  std::vector<std::string> TlsArguments() const;

 private:
  std::string VariableFor(const std::string& flag) const;

  std::string prefix_;
  std::string address_ = ClientOptions().address;
  const CLI::Option* address_flag_ = nullptr;
  bool tls_ = false;
  std::string ca_file_;
  std::string client_cert_;
  std::string client_key_;
};

}  // namespace faltung
