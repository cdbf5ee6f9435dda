#include "client/cli/private_server.h"

#include <absl/cleanup/cleanup.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <csignal>
#include <cstdlib>
#include <random>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"

namespace faltung::cli {
namespace {

constexpr const char* kServerProgram = "faltung-server";
constexpr int kCannotRun = 127;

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
std::vector<std::string> ServerEnvironment() {
  std::vector<std::string> variables;
  for (char** variable = environ; *variable != nullptr; ++variable) {
    const std::string_view text = *variable;
    if (!text.starts_with("FALTUNG_") || text.starts_with("FALTUNG_MAX_"))
      variables.emplace_back(text);
  }
  return variables;
}

std::vector<char*> PointersTo(std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  return pointers;
}

// Runs in the child process, after the fork.
[[noreturn]] void BecomeServer(pid_t parent, int input, int output, char* const* command,
                               char* const* environment) {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  // In a session of its own, Ctrl-C and Ctrl-Z do not reach the server.
  if (getppid() == parent && setsid() >= 0 && dup2(input, STDIN_FILENO) >= 0 &&
      dup2(output, STDOUT_FILENO) >= 0) {
    execvpe(command[0], command, environment);
  }
  _exit(kCannotRun);
}

// Waits for a server that has ended before it listened.
absl::Status ExplainEarlyEnd(pid_t pid, const std::string& program) {
  int status = 0;
  waitpid(pid, &status, 0);
  if (WIFEXITED(status) && WEXITSTATUS(status) == kCannotRun) {
    return absl::NotFoundError(
        "cannot run faltung-server. Put it beside faltung or on the PATH, or name a running server "
        "with --server");
  }
  return absl::UnknownError(
      fmt::format("{} did not start; it must be as new as this program", program));
}

}  // namespace

absl::Status WithPrivateServer(absl::FunctionRef<absl::Status(const Client&)> job) {
  const ClientOptions connection = {.address = "unix-abstract:faltung-" + RandomWord(),
                                    .token = RandomWord()};
  // The keepalive is long, because the server's one client may be paused for any time.
  std::vector<std::string> command = {
      FindServerProgram(),       "--listen=" + connection.address, "--store-in-memory",
      "--token-file=/dev/stdin", "--keepalive-seconds=1000000",    "--log-level=error"};
  std::vector<std::string> environment = ServerEnvironment();

  std::array<int, 2> tokens{};
  std::array<int, 2> announcement{};
  if (pipe2(tokens.data(), O_CLOEXEC) != 0 || pipe2(announcement.data(), O_CLOEXEC) != 0) {
    return SystemError("start", kServerProgram, errno);
  }
  InputFile server_output(announcement[0], kServerProgram);
  pid_t pid = -1;
  const absl::Cleanup kill_server = [&] {
    if (pid <= 0) return;
    kill(pid, SIGKILL);
    waitpid(pid, nullptr, 0);
  };
  {
    const absl::Cleanup close_pipes = [&] {
      for (const int end : {tokens[0], tokens[1], announcement[1]}) close(end);
    };
    const std::string line = "admin " + connection.token;
    const pid_t parent = getpid();
    if (write(tokens[1], line.data(), line.size()) >= 0) pid = fork();
    if (pid < 0) return SystemError("start", kServerProgram, errno);
    if (pid == 0) {
      BecomeServer(parent, tokens[0], announcement[1], PointersTo(command).data(),
                   PointersTo(environment).data());
    }
  }

  // The server prints its address once it listens.
  ASSIGN_OR_RETURN(const std::string_view address, server_output.Peek(1));
  if (address.empty()) return ExplainEarlyEnd(std::exchange(pid, -1), command.front());
  absl::Status status = job(Client(connection));
  if (!absl::IsUnavailable(status)) return status;
  return absl::UnknownError(
      fmt::format("the private faltung-server has stopped ({})", std::string(status.message())));
}

}  // namespace faltung::cli
