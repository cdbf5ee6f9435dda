#include "client/load/trial.h"

#include <fmt/format.h>

#include <algorithm>
#include <barrier>
#include <deque>
#include <future>

#include "client/common/terminal.h"
#include "client/load/driver.h"
#include "client/load/verifier.h"

namespace faltung::load {
namespace {

constexpr std::chrono::milliseconds kProgressInterval(200);

std::string DescribeProgress(const Load& load, const std::deque<Driver>& drivers,
                             const Verifier& verifier, Clock::time_point start) {
  int64_t open = 0;
  int64_t chunks = 0;
  int64_t late = 0;
  int64_t errors = 0;
  for (const Driver& driver : drivers) {
    open += driver.board().open_streams;
    chunks += driver.board().chunks;
    late += driver.board().late_chunks;
    errors += driver.board().errors;
  }
  if (start == Clock::time_point()) return fmt::format("opening: {} of {}", open, load.streams);
  return fmt::format("{:.1f} of {} s  {} streams  {} chunks  {} late  {} errors  {} mismatches",
                     Seconds(Clock::now() - start), load.seconds, open, chunks, late, errors,
                     verifier.mismatches());
}

}  // namespace

void Tally::Merge(const Tally& other) {
  chunks += other.chunks;
  late_chunks += other.late_chunks;
  errors += other.errors;
  refused += other.refused;
  resumes += other.resumes;
  mismatches += other.mismatches;
  first_error.Update(other.first_error);
  latency.Merge(other.latency);
  timeline.resize(std::max(timeline.size(), other.timeline.size()));
  for (size_t i = 0; i < other.timeline.size(); ++i) timeline[i].Merge(other.timeline[i]);
  elapsed = std::max(elapsed, other.elapsed);
  send_lag.Merge(other.send_lag);
  busiest_thread = std::max(busiest_thread, other.busiest_thread);
}

double Trial::frames_per_second() const {
  if (tally.chunks == 0) return 0;
  return static_cast<double>(tally.chunks * load.chunk_frames) / Seconds(tally.elapsed);
}

bool Trial::kept_up() const {
  return tally.errors == 0 && tally.refused == 0 && tally.mismatches == 0 && tally.chunks > 0 &&
         tally.latency.Percentile(0.99) <= load.chunk_duration();
}

bool Trial::is_tester_limited() const {
  return tally.busiest_thread > 0.9 || tally.send_lag.Percentile(0.99) > load.chunk_duration() / 2;
}

Trial RunTrial(const Load& load, const Signal& signal, const std::atomic<bool>& stop) {
  std::vector<Connection> connections;
  while (std::ssize(connections) < std::min(load.connections, load.call_count())) {
    connections.emplace_back(load.connection);
  }
  Verifier verifier(signal);
  const int thread_count = std::min(load.threads, load.call_count());
  std::deque<Driver> drivers;
  for (int i = 0; i < thread_count; ++i) {
    drivers.emplace_back(load, signal, verifier, connections, i, thread_count);
  }

  std::atomic<Clock::time_point> start;
  Duration cpu_at_start{0};
  std::barrier all_open(thread_count, [&]() noexcept {
    cpu_at_start = CpuTime(CLOCK_PROCESS_CPUTIME_ID);
    start = Clock::now();
  });
  std::vector<std::future<Tally>> tallies;
  tallies.reserve(drivers.size());
  for (Driver& driver : drivers) {
    tallies.push_back(std::async(std::launch::async, [&] {
      driver.Open(stop);
      all_open.arrive_and_wait();
      return driver.Run(start, stop);
    }));
  }

  Trial trial = {load};
  StatusLine status_line;
  for (std::future<Tally>& tally : tallies) {
    while (tally.wait_for(kProgressInterval) != std::future_status::ready) {
      status_line.Show(DescribeProgress(load, drivers, verifier, start));
    }
    trial.tally.Merge(tally.get());
  }
  verifier.Finish();
  trial.tally.checks = verifier.checks();
  trial.tally.mismatches += verifier.mismatches();
  trial.tally.cpu_time = CpuTime(CLOCK_PROCESS_CPUTIME_ID) - cpu_at_start;
  return trial;
}

}  // namespace faltung::load
