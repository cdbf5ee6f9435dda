#include "server/base/task.h"

#include <gtest/gtest.h>

#include <cstdint>
#include <set>
#include <thread>

#include "server/base/waiting.h"

namespace faltung {
namespace {

[[gnu::noinline]] uintptr_t StackPlace() {
  return reinterpret_cast<uintptr_t>(__builtin_frame_address(0));
}

Task<uintptr_t> ReportStackPlace() { co_return StackPlace(); }

Task<size_t> CountStackPlaces() {
  std::set<uintptr_t> places;
  for (int i = 0; i < 100; ++i) places.insert(*co_await ReportStackPlace());
  co_return places.size();
}

TEST(TaskTest, ALoopOverTasksThatNeverWaitDoesNotGrowTheStack) {
  EXPECT_EQ(*RunBlocking(CountStackPlaces()), 1);
}

// Goes on in a new thread, which has finished before the first thread's stack unwinds.
Task<std::thread::id> EndOnAnotherThread() {
  const auto leave = [](std::coroutine_handle<> coroutine) { std::thread(coroutine).join(); };
  co_await Awaitable{false, leave, [] {}};
  co_return std::this_thread::get_id();
}

Task<> NoteThreads(std::thread::id& of_task, std::thread::id& of_caller) {
  of_task = *co_await EndOnAnotherThread();
  of_caller = std::this_thread::get_id();
  co_return absl::OkStatus();
}

TEST(TaskTest, TheCallerGoesOnInTheThreadWhereTheTaskHasEnded) {
  std::thread::id of_task;
  std::thread::id of_caller;
  EXPECT_TRUE(RunBlocking(NoteThreads(of_task, of_caller)).ok());
  EXPECT_NE(of_task, std::this_thread::get_id());
  EXPECT_EQ(of_caller, of_task);
}

}  // namespace
}  // namespace faltung
