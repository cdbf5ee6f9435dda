#include "server/dsp/memory/buffer.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <thread>
#include <vector>

namespace faltung::dsp {
namespace {

TEST(BufferTest, LargeOnesStartAsZeroAndOutliveTheirNeighbours) {
  const auto holds_only = [](const Buffer<float>& buffer, float value) {
    return std::count(buffer.data(), buffer.data() + buffer.size(), value) == buffer.size();
  };
  const auto churn = [&] {
    // Enough that the pages of freed ones go back to the system, in sizes that end within a page.
    std::vector<Buffer<float>> buffers(60);
    for (int round = 0; round < 3; ++round) {
      for (int i = 0; i < std::ssize(buffers); ++i) {
        if (buffers[i].size() > 0) continue;
        buffers[i] = Buffer<float>(33'000 + 10'001 * i);
        EXPECT_TRUE(holds_only(buffers[i], 0));
        std::fill_n(buffers[i].data(), buffers[i].size(), 1.0F);
      }
      for (int i = round % 2; i < std::ssize(buffers); i += 2) buffers[i] = {};
      for (const Buffer<float>& buffer : buffers) EXPECT_TRUE(holds_only(buffer, 1));
    }
  };
  const std::jthread other(churn);
  churn();
}

}  // namespace
}  // namespace faltung::dsp
