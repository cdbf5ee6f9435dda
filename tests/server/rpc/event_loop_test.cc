#include "server/rpc/event_loop.h"

#include <grpcpp/alarm.h>
#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/server_builder.h>
#include <gtest/gtest.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <latch>

#include "server/base/task.h"

namespace faltung::rpc {
namespace {

// Like a stream with a backlog: whenever one event is done with, the next is on the queue.
Detached KeepBusy(EventLoop& loop, const std::atomic<bool>& should_stop, std::latch& stopped) {
  grpc::Alarm alarm;
  const auto owner = std::make_shared<Owner>();
  Operation operation{*owner};
  const auto start = [&](std::coroutine_handle<> coroutine) {
    alarm.Set(loop.queue(), gpr_inf_past(GPR_CLOCK_MONOTONIC), operation.Start(coroutine));
  };
  while (!should_stop) co_await Awaitable{false, start, [] {}};
  stopped.count_down();
}

// A gRPC client would not do: in this process it would read the server's sockets too.
bool GreetsANewConnection(int port) {
  const sockaddr_in address = {
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  pollfd connection = {.fd = socket(AF_INET, SOCK_STREAM, 0), .events = POLLIN};
  const bool is_greeted =
      connect(connection.fd, reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0 &&
      poll(&connection, 1, 60'000) == 1;
  close(connection.fd);
  return is_greeted;
}

class EventLoopTest : public testing::Test {
 protected:
  void Start(int thread_count) {
    grpc::ServerBuilder builder;
    builder.AddListeningPort("127.0.0.1:0", grpc::InsecureServerCredentials(), &port_);
    builder.RegisterAsyncGenericService(&service_);
    queue_ = builder.AddCompletionQueue();
    server_ = builder.BuildAndStart();
    loop_.emplace(queue_.get(), thread_count);
  }

  ~EventLoopTest() override { server_->Shutdown(); }

  int port_ = 0;
  grpc::AsyncGenericService service_;
  std::unique_ptr<grpc::ServerCompletionQueue> queue_;
  std::unique_ptr<grpc::Server> server_;
  std::optional<EventLoop> loop_;
};

TEST_F(EventLoopTest, ReadsSocketsThoughItsQueueIsNeverEmpty) {
  Start(1);
  std::atomic<bool> should_stop = false;
  std::latch stopped(1);
  KeepBusy(*loop_, should_stop, stopped);

  EXPECT_TRUE(GreetsANewConnection(port_));

  should_stop = true;
  stopped.wait();
}

struct Overlaps {
  static constexpr int kOwners = 4;

  std::array<std::shared_ptr<Owner>, kOwners> owners;
  std::array<std::atomic<int>, kOwners> running{};
  std::atomic<int> between_owners = 0;
  std::atomic<int> within_an_owner = 0;
};

// Has events of a millisecond's work, until other threads have often run beside it.
Detached Work(EventLoop& loop, Overlaps& overlaps, int owner, std::latch& stopped) {
  std::atomic<int>& running = overlaps.running[owner];
  Operation operation{*overlaps.owners[owner]};
  while (overlaps.between_owners < 100) {
    co_await loop.Enter(operation);
    if (running++ > 0) ++overlaps.within_an_owner;
    const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(1);
    while (std::chrono::steady_clock::now() < end) {
    }
    --running;
    overlaps.between_owners += static_cast<int>(
        std::ranges::any_of(overlaps.running, [](const auto& count) { return count > 0; }));
  }
  stopped.count_down();
}

TEST_F(EventLoopTest, SharesABacklogAmongItsThreadsButNotTheEventsOfOneOwner) {
  Start(3);
  Overlaps overlaps;
  std::ranges::generate(overlaps.owners, std::make_shared<Owner>);
  constexpr int kCoroutines = 3 * Overlaps::kOwners;
  std::latch stopped(kCoroutines);
  for (int i = 0; i < kCoroutines; ++i) Work(*loop_, overlaps, i / 3, stopped);
  stopped.wait();
  EXPECT_EQ(overlaps.within_an_owner, 0);
}

}  // namespace
}  // namespace faltung::rpc
