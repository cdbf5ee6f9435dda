// What a stream allocates and locks, counted by replacing operator new and wrapping the mutex call.

#include <pthread.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <new>

#include "tests/support/stream_harness.h"

namespace {

int64_t allocated_bytes = 0;
thread_local int64_t lock_count = 0;  // A pool locks when it goes back to sleep.

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier,readability-identifier-naming): the linker's names.
extern "C" int __real_pthread_mutex_lock(pthread_mutex_t* mutex);
extern "C" int __wrap_pthread_mutex_lock(pthread_mutex_t* mutex) {
  ++lock_count;
  return __real_pthread_mutex_lock(mutex);
}
// NOLINTEND(bugprone-reserved-identifier,readability-identifier-naming)

[[gnu::noinline]] void* operator new(size_t size, std::align_val_t alignment) {
  allocated_bytes += static_cast<int64_t>(size);
  void* memory = nullptr;
  if (posix_memalign(&memory, static_cast<size_t>(alignment), size) != 0) throw std::bad_alloc();
  return memory;
}
void* operator new(size_t size) { return operator new (size, std::align_val_t{16}); }
// A sanitizer has its own version of each form that is not replaced here, so all that are used are
// replaced.
void* operator new(size_t size, const std::nothrow_t& /*tag*/) noexcept {
  return operator new(size);
}
void* operator new[](size_t size) { return operator new(size); }
void* operator new[](size_t size, std::align_val_t alignment) {
  return operator new(size, alignment);
}
[[gnu::noinline]] void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, size_t /*size*/) noexcept { operator delete(memory); }
void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept {
  operator delete(memory);
}
void operator delete(void* memory, size_t /*size*/, std::align_val_t /*alignment*/) noexcept {
  operator delete(memory);
}
void operator delete[](void* memory) noexcept { operator delete(memory); }
void operator delete[](void* memory, size_t /*size*/) noexcept { operator delete(memory); }
void operator delete[](void* memory, std::align_val_t /*alignment*/) noexcept {
  operator delete(memory);
}

namespace faltung::session {
namespace {

using testing::Must;

int64_t AllocatedBytes() { return allocated_bytes + dsp::ArenaBytesInUse(); }

TEST(AllocationCount, IncludesTheBufferOfAStableSort) {
  testing::Signal values = testing::Random(1).Noise(1000);
  const int64_t before = AllocatedBytes();
  std::stable_sort(values.begin(), values.end());
  EXPECT_GT(AllocatedBytes(), before);
}

class SteadyStateTest : public ::testing::Test, public testing::StreamHarness {};

TEST_F(SteadyStateTest, FilteringNeitherAllocatesNorLocks) {
  testing::Random random(1);
  Add({.name = "h", .channel_count = 2}, random.Noise(200'000));
  Add({.name = "short"}, random.Noise(500));
  using enum dsp::SampleFormat;
  const std::vector<StreamConfig> configs = {
      {.filter = "h", .chunk_frames_hint = 441},
      {.filter = "h"},
      {.filter = "h", .input_format = kS24, .output_format = kF64, .wet_gain = 2, .dry_gain = 1},
      {.filter = "h", .up_factor = 3, .down_factor = 2},
      {.filter = "short", .up_factor = 160, .down_factor = 147},
      {.filter = "short", .framing = Framing{256, 0, dsp::WindowShape::kHann}}};
  for (StreamConfig config : configs) {
    config.channel_count = 2;
    const int64_t locks_before_open = lock_count;
    const auto stream = Must(Stream::Open(config, context()));
    ASSERT_GT(lock_count, locks_before_open) << "locks are not being counted";
    const testing::Bytes chunk = testing::Encode(random.Noise(882), config.input_format);
    const std::array pieces = {std::span(chunk)};
    testing::Bytes out(1 << 16);
    const auto filter_chunk = [&] {
      stream->Push(pieces);
      while (stream->has_work()) Must(stream->Work(out));
    };
    for (int i = 0; i < 100; ++i) {
      filter_chunk();
      RunBackgroundJobs();
    }

    const std::pair before = {AllocatedBytes(), lock_count};
    for (int i = 0; i < 1000; ++i) filter_chunk();
    EXPECT_EQ(std::pair(AllocatedBytes(), lock_count), before);
  }
}

TEST_F(SteadyStateTest, AStreamTakesSixteenBytesATapAndAFixedAllowance) {
  testing::Random random(2);
  for (int trial = 0; trial < 40; ++trial) {
    const int64_t taps = random.LogBetween(1000, 1'000'000);
    Add({.name = "h"}, testing::Signal(taps, 1));
    for (const int64_t hint :
         {int64_t{0}, random.LogBetween(1, 1000), random.LogBetween(1000, 200'000)}) {
      const StreamConfig config = {.filter = "h", .chunk_frames_hint = hint};
      const auto first = Must(Stream::Open(config, context()));  // It pays for the spectra.
      const int64_t before = AllocatedBytes();
      const auto second = Must(Stream::Open(config, context()));
      EXPECT_GT(AllocatedBytes() - before, 8 * taps);
      EXPECT_LE(AllocatedBytes() - before, 16 * taps + (256 << 10))
          << taps << " taps, hint " << hint;
    }
  }
}

TEST_F(SteadyStateTest, AStreamReservesWhatItAllocatesAndLittleMore) {
  testing::Random random(3);
  for (int trial = 0; trial < 90; ++trial) {
    const int inputs = random.Pick({1, 2, 9});
    const int channels = inputs * random.Pick({1, 3});
    Add({.name = "h", .channel_count = channels, .input_count = inputs},
        testing::Signal(channels * random.LogBetween(1, 100'000), 1));
    StreamConfig config = {
        .filter = "h",
        .channel_count = inputs,
        .output_format = random.Pick({dsp::SampleFormat::kF32, dsp::SampleFormat::kF64}),
        .history_frame_count = random.LogBetween(1, 500'000),
        .chunk_frames_hint = random.LogBetween(1, 100'000)};
    if (random.OneIn(3)) {
      config.up_factor = random.Pick({1, 2, 5});
      config.down_factor = random.Pick({3, 50});
    } else if (random.OneIn(3)) {
      config.framing = Framing{random.Between(100, 2000)};
    }
    const auto first = Must(Stream::Open(config, context()));  // It pays for the spectra.
    const int64_t allocated_before = AllocatedBytes();
    const int64_t reserved_before = memory().used();
    const auto second = Must(Stream::Open(config, context()));
    const int64_t allocated = AllocatedBytes() - allocated_before;
    const int64_t reserved = memory().used() - reserved_before;
    EXPECT_GE(reserved, allocated) << "trial " << trial;
    EXPECT_LE(reserved, allocated * 5 / 4 + (128 << 10)) << "trial " << trial;
  }
}

}  // namespace
}  // namespace faltung::session
