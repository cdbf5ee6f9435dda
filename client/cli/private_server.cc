#include "client/cli/private_server.h"

#include <fcntl.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <random>
#include <string>
#include <string_view>

#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"

namespace faltung::cli {
namespace {

constexpr const char* kServerProgram = "faltung-server";

std::string RandomWord() {
  std::random_device random;
  return fmt::format("{:08x}{:08x}{:08x}{:08x}", random(), random(), random(), random());
}

// Gives the path of the server beside this program, or else a bare name for the PATH to resolve.
std::string FindServerProgram() {
  std::array<char, PATH_MAX> self{};
  if (readlink("/proc/self/exe", self.data(), self.size() - 1) < 0) return kServerProgram;
  const std::string beside = FolderOf(self.data()) + kServerProgram;
  return access(beside.c_str(), X_OK) == 0 ? beside : kServerProgram;
}

// Settings that are meant for the user's own server must not reach this one, except for limits.
bool SuitsPrivateServer(std::string_view variable) {
  return !variable.starts_with("FALTUNG_") || variable.starts_with("FALTUNG_MAX_");
}

}  // namespace

absl::StatusOr<PrivateServer> PrivateServer::Start() {
  const ClientOptions connection = {.address = "unix-abstract:faltung-" + RandomWord(),
                                    .token = RandomWord()};
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return SystemError("start", kServerProgram, errno);
  const InputFile tokens(ends[0], "the private server's token");
  const std::string line = "admin " + connection.token;
  const absl::Status written = WriteAll(ends[1], tokens.name(), std::as_bytes(std::span(line)));
  close(ends[1]);
  RETURN_IF_ERROR(written);

  const std::string program = FindServerProgram();
  // The keepalive is long, because the server's one client may be paused for any time.
  auto server = Subprocess::Start(
      {program, "--listen=" + connection.address, "--store-in-memory", "--token-file=/dev/stdin",
       "--keepalive-seconds=1000000", "--log-level=error"},
      {.input = ends[0], .passes_variable = SuitsPrivateServer});
  if (absl::IsNotFound(server.status())) {
    return absl::NotFoundError(
        "cannot run faltung-server. Put it beside faltung or on the PATH, or name a running server "
        "with --server");
  }
  RETURN_IF_ERROR(server.status());
  Client client(connection);  // gRPC starts up meanwhile, but does not connect yet.
  // The server prints its address once it listens.
  ASSIGN_OR_RETURN(const std::string_view address, (*server)->output().Peek(1));
  if (address.empty())
    return absl::UnknownError(
        fmt::format("{} did not start; it must be as new as this program", program));
  return PrivateServer{*std::move(server), std::move(client)};
}

}  // namespace faltung::cli
