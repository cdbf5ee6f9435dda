#include "server/dsp/memory/arena.h"

#include <gtest/gtest.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <span>
#include <vector>

#include "tests/support/reference.h"

namespace faltung::dsp {
namespace {

constexpr size_t kMaxSpareBytes = 4 << 20;

// The parameter says whether the process may have huge pages.
class ArenaTest : public ::testing::TestWithParam<bool> {
 protected:
  ArenaTest() { prctl(PR_SET_THP_DISABLE, GetParam() ? 0 : 1, 0, 0, 0); }
  ~ArenaTest() override { prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0); }

  std::span<std::byte> Allocate(size_t bytes, size_t mark) {
    const std::span memory(arena_.Allocate(bytes), bytes);
    std::ranges::fill(memory, static_cast<std::byte>(mark));
    return memory;
  }

  void Free(std::span<std::byte> memory, size_t mark) {
    EXPECT_EQ(std::ranges::count(memory, static_cast<std::byte>(mark)), memory.size());
    arena_.Free(memory.data(), memory.size());
  }

  // Asks the kernel.
  static size_t MappedBytes(std::span<std::byte> memory) {
    const auto page = static_cast<size_t>(sysconf(_SC_PAGESIZE));
    size_t bytes = 0;
    unsigned char state = 0;
    for (size_t at = page - reinterpret_cast<uintptr_t>(memory.data()) % page;
         at + page <= memory.size(); at += page) {
      if (mincore(&memory[at], page, &state) == 0) bytes += page;
    }
    return bytes;
  }

  Arena arena_{kMaxSpareBytes};
};

INSTANTIATE_TEST_SUITE_P(, ArenaTest, ::testing::Bool());

TEST_P(ArenaTest, BuffersOfAnySizeComeAndGoWithoutTouchingEachOther) {
  testing::Random random(1);
  std::vector<std::span<std::byte>> buffers(50);
  for (int turn = 0; turn < 600; ++turn) {
    const size_t i = random.Between(0, std::ssize(buffers) - 1);
    if (!buffers[i].empty()) Free(buffers[i], i);
    buffers[i] = Allocate(Arena::kUnit * random.LogBetween(1, 80'000), i);
    ASSERT_EQ(reinterpret_cast<uintptr_t>(buffers[i].data()) % Arena::kUnit, 0);
  }
  for (size_t i = 0; i < buffers.size(); ++i) Free(buffers[i], i);
  EXPECT_LE(arena_.spare_bytes(), kMaxSpareBytes);
}

TEST_P(ArenaTest, FreedMemoryGoesBackEvenIfEveryHugePageKeepsABuffer) {
  std::vector<std::span<std::byte>> buffers(400);
  for (size_t i = 0; i < buffers.size(); ++i) buffers[i] = Allocate(200'000, i);
  const auto stays = [](size_t i) { return i % 5 == 0; };
  for (size_t i = 0; i < buffers.size(); ++i) {
    if (!stays(i)) Free(buffers[i], i);
  }
  size_t still_mapped = 0;
  for (size_t i = 0; i < buffers.size(); ++i)
    still_mapped += stays(i) ? 0 : MappedBytes(buffers[i]);
  EXPECT_GT(MappedBytes(buffers[0]), 0);
  EXPECT_LE(still_mapped, kMaxSpareBytes);
  for (size_t i = 0; i < buffers.size(); i += 5) Free(buffers[i], i);
}

}  // namespace
}  // namespace faltung::dsp
