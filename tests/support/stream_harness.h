// Runs streams without gRPC or a database.

#pragma once

#include <absl/status/statusor.h>

#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "server/session/stream.h"
#include "tests/support/reference.h"
#include "tests/support/task_matchers.h"

namespace faltung::testing {

using Bytes = std::vector<std::byte>;

// Sample by sample, without the server's kernels. Integers must be exact.
Bytes Encode(const Signal& signal, dsp::SampleFormat format);
Signal Decode(std::span<const std::byte> bytes, dsp::SampleFormat format);

// A stream, and all that has come out of it. Every call does all the work that it causes.
class TestStream {
 public:
  TestStream(std::unique_ptr<session::Stream> stream, const session::StreamConfig& config);

  absl::Status Write(const Signal& samples);
  absl::Status WriteBytes(session::Chunk chunk);
  absl::Status Switch(const session::FilterSwitch& filter_switch);
  absl::Status Finish();

  // How much room for output each call of Work gets.
  void set_room_frames(int64_t frames) { room_frames_ = frames; }

  Signal output() const { return Decode(output_, output_format_); }
  int64_t output_frames() const { return std::ssize(output_) / stream_->output_frame_bytes(); }
  const std::vector<session::StreamInfo>& infos() const { return infos_; }
  session::Stream& stream() { return *stream_; }

 private:
  absl::Status Drain();

  std::unique_ptr<session::Stream> stream_;
  dsp::SampleFormat input_format_;
  dsp::SampleFormat output_format_;
  int64_t room_frames_ = 1 << 16;
  Bytes output_;
  std::vector<session::StreamInfo> infos_;
};

struct HarnessOptions {
  filter::FilterLimits limits;
  int64_t cache_bytes = int64_t{1} << 30;
  int64_t max_memory_bytes = int64_t{4} << 30;
};

// Keeps its named filters in a map. CatalogHarness keeps them in a store.
class StreamHarness {
 public:
  explicit StreamHarness(const HarnessOptions& options = {});
  virtual ~StreamHarness() = default;

  MemoryBudget& memory() { return memory_; }
  filter::Cache& cache() { return cache_; }
  const session::Context& context() const { return context_; }

  // Replaces any filter of that name. A bank's angles come before its taps.
  virtual filter::FilterInfo Add(const filter::FilterInfo& fields, const Signal& taps);
  virtual Task<filter::LoadedFilter> Load(std::string reference, Payer payer);
  filter::LoadedFilter MustLoad(const std::string& name) { return Must(Load(name, {})); }

  // Makes a filter that has no place under a name, by default for StreamConfig::inline_filter.
  absl::StatusOr<filter::LoadedFilter> Build(
      const filter::FilterInfo& fields, const Signal& taps,
      filter::Retention retention = filter::Retention::kWhileUsed);

  absl::StatusOr<TestStream> Open(const session::StreamConfig& config, int64_t number = 0);

  // The whole output for one chunk.
  absl::StatusOr<Signal> Run(const session::StreamConfig& config, const Signal& input);

  // Background jobs wait for this.
  void RunBackgroundJobs();

 private:
  struct Stored {
    filter::FilterInfo info;
    dsp::Taps taps;
  };

  MemoryBudget memory_;
  WorkerPool large_pool_{"large", 2, Priority::kNormal};
  filter::Cache cache_;
  std::map<std::string, Stored> filters_;
  std::vector<std::function<void()>> jobs_;
  session::Context context_;
};

}  // namespace faltung::testing
