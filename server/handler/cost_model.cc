#include "server/handler/cost_model.h"

#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <deque>
#include <system_error>
#include <thread>
#include <vector>

#include "server/base/process_usage.h"
#include "server/dsp/partitioned/convolver.h"

namespace faltung::handler {
namespace {

// Nanoseconds on a Zen 3 in a virtual machine, fitted so that the admitted streams take about 0.85
// of a core in `scripts/bench reservations`.
constexpr double kPerChunk = 1800;
constexpr double kPerByte = 0.9;
constexpr double kPerTlsByte = 0.6;
constexpr double kPerMessage = 31'000;
// The engine's own estimate is for warm caches, and for a faster processor.
constexpr double kEngineFactor = 4.2;

// What the two measurements give on the same machine.
constexpr double kFilteringNanoseconds = 8000;
constexpr double kMessageNanoseconds = 8000;

// The CPU time that `work` takes on this thread, in nanoseconds. It is nearly the least of all
// runs, which depends least on what else the machine does at the moment.
template <typename Work>
double Measure(Work work) {
  std::array<std::chrono::nanoseconds, 200> times{};
  for (auto& time : times) {
    const auto start = ThreadCpuTime();
    work();
    time = ThreadCpuTime() - start;
  }
  std::ranges::sort(times);
  return static_cast<double>(times[times.size() / 50].count());
}

// Convolvers take turns with their chunks. Together they are larger than the processor's cache.
double MeasureFiltering() {
  constexpr int kConvolvers = 32;
  constexpr int64_t kTaps = 144'000;
  constexpr int64_t kFrames = 512;
  const dsp::Taps taps = {std::vector<double>(kTaps, 1), 1};
  const auto spectra = dsp::Spectra<float>::Of(taps, dsp::ChoosePlan(kTaps, {kFrames, true}));
  std::deque<dsp::Convolver<float>> convolvers;
  for (int i = 0; i < kConvolvers; ++i) {
    convolvers.emplace_back(spectra, *dsp::Route(1, 1, 0),
                            dsp::StartPoint{.stagger = 1.0 * i / kConvolvers});
  }
  dsp::History<float> history(1, dsp::HistoryNeeded(kTaps));
  dsp::PlanarBuffer<float> out(1, kFrames);
  const auto round = [&] {
    history.AppendSilence(kFrames);
    for (auto& convolver : convolvers) convolver.Render(history, out.First(kFrames));
  };
  return Measure(round) / kConvolvers;
}

// A message goes to a thread that sleeps, and comes back. Most of that time is the kernel's.
double MeasureMessage() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot measure this machine");
  }
  using Message = std::array<char, 4096>;
  std::jthread echo([end = ends[1]] {
    Message message{};
    while (read(end, message.data(), message.size()) > 0) {
      std::this_thread::sleep_for(std::chrono::microseconds(50));
      send(end, message.data(), message.size(), MSG_NOSIGNAL);
    }
    close(end);
  });
  Message message{};
  const double time = Measure([&] {
    send(ends[0], message.data(), message.size(), MSG_NOSIGNAL);
    recv(ends[0], message.data(), message.size(), 0);
  });
  close(ends[0]);
  return time;
}

}  // namespace

CostModel::CostModel(bool has_tls)
    : has_tls_(has_tls),
      filtering_(MeasureFiltering() / kFilteringNanoseconds),
      // Much of a message's cost is gRPC's code, which is as slow as any other.
      messages_((filtering_ + MeasureMessage() / kMessageNanoseconds) / 2) {}

double CostModel::ChunkCost(const session::ChunkEstimate& chunk) const {
  const double per_byte = kPerByte + (has_tls_ ? kPerTlsByte : 0);
  return 1e-9 * filtering_ *
         (kPerChunk + per_byte * chunk.bytes + kEngineFactor * chunk.nanoseconds);
}

double CostModel::MessageCost() const { return 1e-9 * messages_ * kPerMessage; }

}  // namespace faltung::handler
