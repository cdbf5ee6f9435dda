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

#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"

namespace faltung::filters {
namespace {

constexpr rlim_t kMaxProcessorSeconds = 10;

// In the child: /proc/self/statm, opened while that is allowed.
int memory_status = -1;

// What the child sends first. The taps and then the text follow.
struct Reply {
  bool is_ok;
  int channel_count;
  int input_count;
  double sample_rate_hz;
  size_t value_count;
  size_t text_size;  // The error, or the notices with a zero after each.
};

// Only the soft limit, so that it can rise again as far as the hard one.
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

absl::Status Send(int pipe, const absl::StatusOr<FilterData>& result) {
  const FilterData none;
  const FilterData& filter = result.ok() ? *result : none;
  std::string text(result.status().message());
  for (std::string notice : filter.notices) {
    std::erase(notice, '\0');
    text += notice + '\0';
  }
  const Reply reply = {result.ok(),           filter.channel_count, filter.input_count,
                       filter.sample_rate_hz, filter.taps.size(),   text.size()};
  RETURN_IF_ERROR(WriteAll(pipe, "", std::as_bytes(std::span(&reply, 1))));
  RETURN_IF_ERROR(WriteAll(pipe, "", std::as_bytes(std::span(filter.taps))));
  return WriteAll(pipe, "", std::as_bytes(std::span(text)));
}

bool ReceiveBytes(InputFile& pipe, std::span<std::byte> out) {
  while (!out.empty()) {
    const size_t count = pipe.ReadSome(out).value_or(0);
    if (count == 0) return false;
    out = out.subspan(count);
  }
  return true;
}

// Gives `died` if the reply breaks off.
absl::StatusOr<FilterData> Receive(int descriptor, const absl::Status& died) {
  InputFile pipe(descriptor, "");
  Reply reply{};
  if (!ReceiveBytes(pipe, std::as_writable_bytes(std::span(&reply, 1)))) return died;
  FilterData filter = {std::vector<double>(reply.value_count), reply.channel_count,
                       reply.input_count, reply.sample_rate_hz};
  std::string text(reply.text_size, 0);
  if (!ReceiveBytes(pipe, std::as_writable_bytes(std::span(filter.taps))) ||
      !ReceiveBytes(pipe, std::as_writable_bytes(std::span(text)))) {
    return died;
  }
  if (!reply.is_ok) return absl::InvalidArgumentError(text);
  for (size_t at = 0; at < text.size(); at += filter.notices.back().size() + 1) {
    filter.notices.emplace_back(&text[at]);
  }
  return filter;
}

}  // namespace

absl::StatusOr<FilterData> ReadConfined(const std::string& name,
                                        const std::function<absl::StatusOr<FilterData>()>& read) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return SystemError("read", name, errno);
  const pid_t child = fork();
  const int error = errno;
  if (child == 0) {
    close(ends[0]);
    Confine();
    // Neither the caller's code nor its exit handlers may run a second time.
    try {
      _exit(Send(ends[1], read()).ok() ? EXIT_SUCCESS : EXIT_FAILURE);
    } catch (...) {
      _exit(EXIT_FAILURE);
    }
  }
  close(ends[1]);
  absl::StatusOr<FilterData> result = Receive(
      ends[0], BadInput("{} is damaged, or takes more memory or time to unpack than the size limit "
                        "allows; save the taps again, alone",
                        name));
  if (child < 0) return SystemError("read", name, error);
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
