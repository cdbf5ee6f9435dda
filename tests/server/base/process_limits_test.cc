#include "server/base/process_limits.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>

#include "tests/support/temporary_folder.h"

namespace faltung {
namespace {

class ProcessLimitsTest : public ::testing::Test {
 protected:
  void Write(const std::string& name, const std::string& text) {
    std::filesystem::create_directories(std::filesystem::path(root_ / name).parent_path());
    std::ofstream(root_ / name) << text << '\n';
  }

  int64_t Limit() const { return MemoryLimit(root_ / ""); }

  testing::TemporaryFolder root_;
};

TEST_F(ProcessLimitsTest, MemoryIsTheLeastOnTheWayUpInVersion2) {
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

TEST_F(ProcessLimitsTest, FindsAContainersGroupAtTheTopInVersion1) {
  Write("proc/self/cgroup", "5:cpu:/x\n4:memory:/docker/0123\n0::/");
  Write("sys/fs/cgroup/memory/memory.limit_in_bytes", "3000000");
  EXPECT_EQ(Limit(), 3'000'000);
}

TEST_F(ProcessLimitsTest, CoresFollowTheQuotaInVersion2) {
  const double all = CoreLimit(root_ / "");
  Write("proc/self/cgroup", "0::/pod/box");
  Write("sys/fs/cgroup/pod/box/cpu.max", "max 100000");
  EXPECT_EQ(CoreLimit(root_ / ""), all);
  Write("sys/fs/cgroup/pod/cpu.max", "150000 100000");
  EXPECT_EQ(CoreLimit(root_ / ""), std::min(all, 1.5));
  Write("sys/fs/cgroup/pod/cpu.max", "5000 100000");
  EXPECT_EQ(CoreLimit(root_ / ""), 0.05);
}

TEST_F(ProcessLimitsTest, CoresFollowTheQuotaInVersion1) {
  const double all = CoreLimit(root_ / "");
  Write("proc/self/cgroup", "6:cpuset:/\n5:cpu,cpuacct:/docker/0123");
  for (const std::string mount : {"sys/fs/cgroup/cpu,cpuacct/", "sys/fs/cgroup/cpu/"}) {
    Write(mount + "cpu.cfs_period_us", "100000");
    Write(mount + "cpu.cfs_quota_us", "100000");
    EXPECT_EQ(CoreLimit(root_ / ""), 1);
    Write(mount + "cpu.cfs_quota_us", "-1");
    EXPECT_EQ(CoreLimit(root_ / ""), all);
  }
}

}  // namespace
}  // namespace faltung
