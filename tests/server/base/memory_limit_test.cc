#include "server/base/memory_limit.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <fstream>

#include "tests/support/temporary_folder.h"

namespace faltung {
namespace {

class MemoryLimitTest : public ::testing::Test {
 protected:
  void Write(const std::string& name, const std::string& text) {
    std::filesystem::create_directories(std::filesystem::path(root_ / name).parent_path());
    std::ofstream(root_ / name) << text << '\n';
  }

  int64_t Limit() const { return MemoryLimit(root_ / ""); }

  testing::TemporaryFolder root_;
};

TEST_F(MemoryLimitTest, IsTheLeastOnTheWayUpInVersion2) {
  const int64_t unconfined = Limit();
  EXPECT_LE(unconfined, sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  Write("proc/self/cgroup", "0::/pod/box");
  Write("sys/fs/cgroup/pod/box/memory.max", "max");
  EXPECT_EQ(Limit(), unconfined);
  Write("sys/fs/cgroup/pod/memory.max", "5000000");
  Write("sys/fs/cgroup/other/memory.max", "1");
  EXPECT_EQ(Limit(), 5'000'000);
  Write("sys/fs/cgroup/pod/box/memory.high", "4000000");
  EXPECT_EQ(Limit(), 4'000'000);
}

TEST_F(MemoryLimitTest, FindsAContainersGroupAtTheTopInVersion1) {
  Write("proc/self/cgroup", "5:cpu:/x\n4:memory:/docker/0123\n0::/");
  Write("sys/fs/cgroup/memory/memory.limit_in_bytes", "3000000");
  EXPECT_EQ(Limit(), 3'000'000);
}

}  // namespace
}  // namespace faltung
