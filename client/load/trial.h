// One run of a load test: what to do, and what came of it.

#pragma once

#include <absl/status/status.h>

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "client/load/histogram.h"
#include "client/load/signal.h"
#include "faltung/client.h"

namespace faltung::load {

struct Load {
  ClientOptions connection;
  std::string filter;  // As name@revision.
  int64_t tap_count = 0;
  int streams = 1;
  int people = 0;  // If not 0, each stream is a scene of so many, and `filter` is its bank.
  int channels = 2;
  double rate_hz = 48000;
  int64_t chunk_frames = 480;
  double seconds = 10;
  bool is_real_time = false;  // Whether the streams reserve CPU.
  bool is_unpaced = false;
  int in_flight = 4;  // Chunks that an unpaced stream keeps under way.
  int batch = 0;      // Streams in a ConvolveMany call, or 0 for a Convolve call each.
  int threads = 1;
  int connections = 4;
  double resume_seconds = 0;
  // How long after the last chunk was due to stop waiting for answers, which is then no error. If
  // unset, the tester waits for as long as answers keep arriving.
  std::optional<Duration> grace_period;

  bool is_scene() const { return people > 0; }
  int64_t pair_count() const { return int64_t{people} * (people - 1); }
  v1::SceneConfig scene_config() const {
    v1::SceneConfig config;
    config.set_bank(filter);
    config.set_sample_rate_hz(rate_hz);
    config.set_tap_count(tap_count);
    config.set_chunk_frames_hint(chunk_frames);
    return config;
  }

  int streams_per_call() const { return std::max(1, batch); }
  int call_count() const { return (streams + streams_per_call() - 1) / streams_per_call(); }
  Duration chunk_duration() const {
    return FromSeconds(static_cast<double>(chunk_frames) / rate_hz);
  }
  // The length of one step of Tally::timeline.
  Duration step() const { return FromSeconds(std::max(0.1, seconds / 200)); }
};

struct Tally {
  int64_t chunks = 0;  // Answered chunks.
  int64_t late_chunks = 0;
  int64_t errors = 0;   // Streams that failed.
  int64_t refused = 0;  // Real-time streams that the server did not admit. They have not failed.
  int64_t resumes = 0;
  int64_t checks = 0;
  int64_t mismatches = 0;
  absl::Status first_error;

  // A chunk without an answer counts with the time for which it was awaited.
  Histogram latency;
  std::vector<Histogram> timeline;  // The latencies, by the step in which each chunk was due.
  Duration elapsed{0};              // From the start to the last answer.

  Histogram send_lag;         // How long after its due time the tester queued each chunk.
  double busiest_thread = 0;  // The share of the time that the tester's busiest thread worked.
  Duration cpu_time{0};       // Of all of the tester's threads.

  void Merge(const Tally& other);
};

struct Trial {
  Load load;
  Tally tally;

  double frames_per_second() const;
  // Whether nothing went wrong or was refused, and p99 is within a chunk's duration.
  bool kept_up() const;
  // Whether the figures may say more about the tester than about the server.
  bool is_tester_limited() const;
};

// Opens the streams, runs them for `load.seconds` and waits for their ends, showing progress on a
// terminal. Ends early once `stop` is set.
Trial RunTrial(const Load& load, const Signal& signal, const std::atomic<bool>& stop);

}  // namespace faltung::load
