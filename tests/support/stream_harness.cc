#include "tests/support/stream_harness.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <utility>

#include "server/base/errors.h"
#include "server/filter/builder.h"
#include "server/filter/derived.h"

namespace faltung::testing {

using dsp::SampleFormat;

Bytes Encode(const Signal& signal, SampleFormat format) {
  const auto size = static_cast<int>(dsp::BytesPerSample(format));
  Bytes bytes;
  for (const double sample : signal) {
    const uint64_t bits = format == SampleFormat::kF64 ? std::bit_cast<uint64_t>(sample)
                          : format == SampleFormat::kF32
                              ? std::bit_cast<uint32_t>(static_cast<float>(sample))
                              : std::llround(std::ldexp(sample, 8 * size - 1));
    for (int i = 0; i < size; ++i) bytes.push_back(static_cast<std::byte>(bits >> (8 * i)));
  }
  return bytes;
}

Signal Decode(std::span<const std::byte> bytes, SampleFormat format) {
  const auto size = static_cast<int>(dsp::BytesPerSample(format));
  Signal signal;
  for (; !bytes.empty(); bytes = bytes.subspan(size)) {
    uint64_t bits = 0;
    for (int i = 0; i < size; ++i) bits |= std::to_integer<uint64_t>(bytes[i]) << (8 * i);
    if (format == SampleFormat::kF64) {
      signal.push_back(std::bit_cast<double>(bits));
    } else if (format == SampleFormat::kF32) {
      signal.push_back(std::bit_cast<float>(static_cast<uint32_t>(bits)));
    } else {
      signal.push_back(std::ldexp(static_cast<int64_t>(bits << (64 - 8 * size)), -63));
    }
  }
  return signal;
}

TestStream::TestStream(std::unique_ptr<session::Stream> stream, const session::StreamConfig& config)
    : stream_(std::move(stream)),
      input_format_(config.input_format),
      output_format_(config.output_format),
      infos_{stream_->info()} {}

absl::Status TestStream::Write(const Signal& samples) {
  const Bytes bytes = Encode(samples, input_format_);
  return WriteBytes(std::array{std::span(bytes)});
}

absl::Status TestStream::WriteBytes(session::Chunk chunk) {
  stream_->Push(chunk);
  return Drain();
}

absl::Status TestStream::Switch(const session::FilterSwitch& filter_switch) {
  if (!RunBlocking(stream_->QueueSwitch(filter_switch, Fetch::kCacheOnly)).ok()) {
    RETURN_IF_ERROR(RunBlocking(stream_->QueueSwitch(filter_switch, Fetch::kMayWait)));
  }
  return Drain();
}

absl::Status TestStream::Finish() {
  RETURN_IF_ERROR(stream_->EndInput());
  return Drain();
}

absl::Status TestStream::Drain() {
  while (stream_->has_work()) {
    Bytes room(std::min(room_frames_, stream_->max_output_frames()) *
               stream_->output_frame_bytes());
    ASSIGN_OR_RETURN(const session::Progress progress, stream_->Work(room));
    output_.insert(output_.end(), room.begin(), room.begin() + progress.bytes);
    if (progress.info) infos_.push_back(*progress.info);
  }
  return absl::OkStatus();
}

StreamHarness::StreamHarness(const HarnessOptions& options)
    : memory_(options.max_memory_bytes),
      cache_(options.cache_bytes, memory_, large_pool_),
      context_{cache_,
               options.limits,
               {},
               std::bind_front(&StreamHarness::Load, this),
               [this](std::function<void()> job) { jobs_.push_back(std::move(job)); }} {}

filter::FilterInfo StreamHarness::Add(const filter::FilterInfo& fields, const Signal& taps) {
  const filter::LoadedFilter built = Must(Build(fields, taps, filter::Retention::kKeep));
  Must(PrepareUsualSpectra(built));
  filters_[fields.name] = {built.info, *built.taps};
  return built.info;
}

Task<filter::LoadedFilter> StreamHarness::Load(std::string reference, Payer payer) {
  const auto found = filters_.find(reference.substr(0, reference.find('@')));
  if (found == filters_.end()) co_return absl::NotFoundError("there is no such filter");
  const Stored& stored = found->second;
  filter::LoadedFilter loaded = {
      .info = stored.info, .cache = &cache_, .key = stored.info.revision, .payer = payer};
  const MemoryRequest request = {stored.taps.bytes(), "the filter's taps", payer};
  Task<dsp::Taps> copy = Defer<dsp::Taps>([&] { return stored.taps; });
  CO_ASSIGN_OR_RETURN(loaded.taps, co_await cache_.Get(loaded.key, request, std::move(copy)));
  co_return loaded;
}

absl::StatusOr<filter::LoadedFilter> StreamHarness::Build(const filter::FilterInfo& fields,
                                                          const Signal& taps,
                                                          filter::Retention retention) {
  ASSIGN_OR_RETURN(auto builder,
                   filter::FilterBuilder::Start(fields, context_.filter_limits, cache_));
  for (int64_t i = 0; i < fields.angle_count(); i += 2) {
    RETURN_IF_ERROR(builder.AddDirection(taps[i], taps[i + 1]));
  }
  RETURN_IF_ERROR(builder.Append(std::span(taps).subspan(fields.angle_count())));
  return std::move(builder).Finish(retention);
}

absl::StatusOr<TestStream> StreamHarness::Open(const session::StreamConfig& config,
                                               int64_t number) {
  auto stream = RunBlocking(session::Stream::Open(config, context_, number, Fetch::kCacheOnly));
  if (!stream.ok()) stream = RunBlocking(session::Stream::Open(config, context_, number));
  RETURN_IF_ERROR(stream.status());
  return TestStream(*std::move(stream), config);
}

absl::StatusOr<Signal> StreamHarness::Run(const session::StreamConfig& config,
                                          const Signal& input) {
  ASSIGN_OR_RETURN(TestStream stream, Open(config));
  RETURN_IF_ERROR(stream.Write(input));
  RETURN_IF_ERROR(stream.Finish());
  return stream.output();
}

void StreamHarness::RunBackgroundJobs() {
  for (const auto& job : std::exchange(jobs_, {})) WorkerPool::RunHere(job);
}

}  // namespace faltung::testing
