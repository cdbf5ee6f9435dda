#include "client/filters/confined/child_process.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <span>
#include <string>
#include <utility>

#include "client/common/errors.h"
#include "client/common/output_file.h"

namespace faltung::filters {
namespace {

constexpr rlim_t kMaxProcessorSeconds = 10;

// In the child: /proc/self/statm, which is opened before ForbidOpening.
int memory_status = -1;

// Sets only the soft limit, so that a later call can raise it again.
void SetLimit(decltype(RLIMIT_AS) resource, rlim_t value) {
  rlimit limit{};
  getrlimit(resource, &limit);
  limit.rlim_cur = std::min(value, limit.rlim_max);
  setrlimit(resource, &limit);
}

void Confine() {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  for (const int number : {SIGINT, SIGTERM, SIGHUP, SIGSEGV, SIGBUS, SIGFPE, SIGABRT, SIGXCPU}) {
    std::signal(number, SIG_DFL);
  }
  const int nowhere = open("/dev/null", O_WRONLY);
  dup2(nowhere, STDOUT_FILENO);
  dup2(nowhere, STDERR_FILENO);
  memory_status = open("/proc/self/statm", O_RDONLY);
  SetLimit(RLIMIT_CORE, 0);
  SetLimit(RLIMIT_CPU, kMaxProcessorSeconds);
}

struct Reply {
  std::string error;  // Empty after a success.
  FilterData filter;
};

// Passes the bytes of each field to `copy`, which sends them in the child and fills them in the
// parent. A list is preceded by its size.
void Transfer(Reply& reply, const std::function<void(std::span<std::byte>)>& copy) {
  const auto copy_value = [&](auto& value) { copy(std::as_writable_bytes(std::span(&value, 1))); };
  const auto copy_size = [&](auto& list) {
    size_t size = list.size();
    copy_value(size);
    list.resize(size);
  };
  const auto copy_list = [&](auto& list) {
    copy_size(list);
    copy(std::as_writable_bytes(std::span(list)));
  };
  copy_list(reply.error);
  copy_list(reply.filter.taps);
  copy_list(reply.filter.angles);
  copy_value(reply.filter.channel_count);
  copy_value(reply.filter.input_count);
  copy_value(reply.filter.sample_rate_hz);
  copy_size(reply.filter.notices);
  for (Notice& notice : reply.filter.notices) {
    copy_value(notice.level);
    copy_list(notice.text);
  }
}

void Send(int pipe, absl::StatusOr<FilterData> result) {
  Reply reply = {std::string(result.status().message())};
  if (result.ok()) reply.filter = *std::move(result);
  Transfer(reply, [&](std::span<std::byte> bytes) {
    if (!WriteAll(pipe, "", bytes).ok()) _exit(EXIT_FAILURE);
  });
}

absl::StatusOr<FilterData> Receive(int descriptor, const std::string& name) {
  InputFile pipe(descriptor, "");
  Reply reply;
  bool is_whole = true;
  Transfer(reply, [&](std::span<std::byte> out) {
    is_whole = is_whole && pipe.ReadAtLeast(out.size(), out).value_or(0) == out.size();
  });
  if (!is_whole) {
    return BadInput(
        "{} is damaged, or takes more memory or time to unpack than the size limit allows; save "
        "the taps again, alone",
        name);
  }
  if (!reply.error.empty()) return absl::InvalidArgumentError(reply.error);
  return std::move(reply.filter);
}

}  // namespace

absl::StatusOr<FilterData> ReadConfined(
    InputFile& file, const std::function<absl::StatusOr<FilterData>(int descriptor)>& read) {
  ASSIGN_OR_RETURN(const int descriptor, file.MakeSeekable());
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return SystemError("read", file.name(), errno);
  const pid_t child = fork();
  const int error = errno;
  if (child == 0) {
    close(ends[0]);
    Confine();
    // Neither the caller's code nor its exit handlers may run a second time.
    try {
      Send(ends[1], read(descriptor));
    } catch (...) {
      _exit(EXIT_FAILURE);
    }
    _exit(EXIT_SUCCESS);
  }
  close(ends[1]);
  absl::StatusOr<FilterData> result = Receive(ends[0], file.name());
  if (child < 0) return SystemError("read", file.name(), error);
  while (waitpid(child, nullptr, 0) < 0 && errno == EINTR) {
  }
  return result;
}

void AllowMemory(int64_t bytes) {
  std::array<char, 32> text{};
  if (pread(memory_status, text.data(), text.size() - 1, 0) <= 0) return;
  SetLimit(RLIMIT_AS, std::strtoll(text.data(), nullptr, 10) * sysconf(_SC_PAGESIZE) + bytes);
}

void ForbidOpening() { SetLimit(RLIMIT_NOFILE, 0); }

}  // namespace faltung::filters
