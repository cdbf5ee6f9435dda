#include "client/common/subprocess.h"

#include <absl/cleanup/cleanup.h>
#include <absl/strings/str_split.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <utility>

#include "client/common/errors.h"

namespace faltung {
namespace {

// Gives an empty path if there is no such program.
std::string FindProgram(const std::string& name) {
  if (name.find('/') != std::string::npos) return name;
  const char* folders = std::getenv("PATH");
  for (const auto folder : absl::StrSplit(folders != nullptr ? folders : "/bin:/usr/bin", ':')) {
    std::string path = fmt::format("{}/{}", folder.empty() ? "." : std::string(folder), name);
    if (access(path.c_str(), X_OK) == 0) return path;
  }
  return "";
}

}  // namespace

absl::StatusOr<std::unique_ptr<Subprocess>> Subprocess::Start(std::vector<std::string> command,
                                                              const Options& options) {
  const std::string& name = command.front();
  const std::string program = FindProgram(name);
  if (program.empty()) return absl::NotFoundError(name + " is not on the PATH");
  // The child of a process with threads must not allocate, so all is prepared before the fork.
  std::vector<char*> arguments(command.size() + 1);
  for (size_t i = 0; i < command.size(); ++i) arguments[i] = command[i].data();
  std::vector<char*> variables;
  for (char** variable = environ; *variable != nullptr; ++variable) {
    if (options.passes_variable == nullptr || options.passes_variable(*variable))
      variables.push_back(*variable);
  }
  std::vector<std::string> more = options.more_variables;
  for (std::string& variable : more) variables.push_back(variable.data());
  variables.push_back(nullptr);
  sigset_t no_signals;
  sigemptyset(&no_signals);

  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return SystemError("start", name, errno);
  const absl::Cleanup close_write_end = [&] { close(ends[1]); };
  std::unique_ptr<Subprocess> process(new Subprocess(ends[0], name));
  const pid_t parent = getpid();
  process->pid_ = fork();
  if (process->pid_ < 0) return SystemError("start", name, errno);
  if (process->pid_ > 0) return process;

  prctl(PR_SET_PDEATHSIG, SIGKILL);
  sigprocmask(SIG_SETMASK, &no_signals, nullptr);
  if (getppid() == parent && setsid() >= 0 && dup2(options.input, STDIN_FILENO) >= 0 &&
      dup2(ends[1], STDOUT_FILENO) >= 0 &&
      (options.folder.empty() || chdir(options.folder.c_str()) == 0)) {
    dup2(options.errors, STDERR_FILENO);
    execve(program.c_str(), arguments.data(), variables.data());
  }
  _exit(EXIT_FAILURE);
}

Subprocess::~Subprocess() {
  if (pid_ <= 0) return;
  kill(pid_, SIGKILL);
  Wait();
}

bool Subprocess::Wait() {
  const pid_t pid = std::exchange(pid_, -1);
  int status = -1;
  while (waitpid(pid, &status, 0) < 0 && errno == EINTR) {
  }
  return status == 0;
}

std::string FindOwnProgram(const std::string& name) {
  std::error_code error;
  const std::string beside =
      std::filesystem::read_symlink("/proc/self/exe", error).replace_filename(name);
  return !error && access(beside.c_str(), X_OK) == 0 ? beside : name;
}

}  // namespace faltung
