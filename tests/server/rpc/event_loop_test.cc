#include "server/rpc/event_loop.h"

#include <grpcpp/alarm.h>
#include <grpcpp/generic/async_generic_service.h>
#include <grpcpp/server_builder.h>
#include <gtest/gtest.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <latch>

#include "server/base/task.h"

namespace faltung::rpc {
namespace {

// Like a stream with a backlog: whenever one event is done with, the next is on the queue.
Detached KeepBusy(EventLoop& loop, const std::atomic<bool>& should_stop, std::latch& stopped) {
  grpc::Alarm alarm;
  Operation operation;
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

TEST(EventLoopTest, ReadsSocketsThoughItsQueueIsNeverEmpty) {
  int port = 0;
  grpc::AsyncGenericService service;
  grpc::ServerBuilder builder;
  builder.AddListeningPort("127.0.0.1:0", grpc::InsecureServerCredentials(), &port);
  builder.RegisterAsyncGenericService(&service);
  const auto queue = builder.AddCompletionQueue();
  const auto server = builder.BuildAndStart();
  std::atomic<bool> should_stop = false;
  std::latch stopped(1);
  EventLoop loop(queue.get());
  KeepBusy(loop, should_stop, stopped);
  loop.KeepAwake();

  EXPECT_TRUE(GreetsANewConnection(port));

  should_stop = true;
  stopped.wait();
  server->Shutdown();
}

}  // namespace
}  // namespace faltung::rpc
