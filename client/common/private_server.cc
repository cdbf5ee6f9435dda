#include "client/common/private_server.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <random>
#include <string>
#include <string_view>
#include <vector>

#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"

namespace faltung {
namespace {

constexpr const char* kServerProgram = "faltung-server";

std::string RandomWord() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}{:08x}{:08x}", random(), random(), random(), random());
}

// Settings that are meant for the user's own server must not reach this one, except for limits.
bool SuitsPrivateServer(std::string_view variable) {
  return !variable.starts_with("FALTUNG_") || variable.starts_with("FALTUNG_MAX_");
}

bool SuitsServerOnStore(std::string_view variable) {
  return SuitsPrivateServer(variable) || variable.starts_with("FALTUNG_STORE=") ||
         variable.starts_with("FALTUNG_TOKEN_FILE=");
}

absl::StatusOr<PrivateServer> Launch(std::vector<std::string> flags, const std::string& token,
                                     const Subprocess::Options& options) {
  const std::string program = FindOwnProgram(kServerProgram);
  const std::string address = "unix-abstract:faltung-" + RandomWord();
  // The keepalive is long, because the server's one client may be paused for any time.
  flags.insert(flags.begin(), {program, "--listen=" + address, "--keepalive-seconds=1000000",
                               "--drain-seconds=0", "--log-level=error"});
  auto server = Subprocess::Start(std::move(flags), options);
  if (absl::IsNotFound(server.status())) {
    return absl::NotFoundError(
        fmt::format("cannot run faltung-server. Put it beside {} or on the PATH, or name a running "
                    "server with --server",
                    program_invocation_short_name));
  }
  RETURN_IF_ERROR(server.status());
  // gRPC starts up meanwhile, but does not connect yet.
  Client client({.address = address, .token = token});
  // The server prints its address once it listens.
  ASSIGN_OR_RETURN(const std::string_view printed, (*server)->output().Peek(1));
  if (printed.empty())
    return absl::UnknownError(
        fmt::format("{} did not start; it must be as new as this program", program));
  return PrivateServer{*std::move(server), address, std::move(client)};
}

}  // namespace

absl::StatusOr<PrivateServer> PrivateServer::Start() {
  const std::string token = RandomWord();
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return SystemError("start", kServerProgram, errno);
  const InputFile tokens(ends[0], "the private server's token");
  const std::string line = "admin " + token;
  const absl::Status written = WriteAll(ends[1], tokens.name(), std::as_bytes(std::span(line)));
  close(ends[1]);
  RETURN_IF_ERROR(written);
  return Launch({"--store-in-memory", "--token-file=/dev/stdin"}, token,
                {.input = ends[0], .passes_variable = SuitsPrivateServer});
}

absl::StatusOr<PrivateServer> PrivateServer::StartOnStore(const std::string& store) {
  std::vector<std::string> flags;
  if (!store.empty()) flags.push_back("--store=" + store);
  return Launch(flags, "", {.passes_variable = SuitsServerOnStore});
}

}  // namespace faltung
