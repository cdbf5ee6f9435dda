#include "server/rpc/call.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/server_builder.h>
#include <gtest/gtest.h>

#include <future>

#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung::rpc {
namespace {

// Serves one call, and interrupts it when its handler is done, as a shutdown may.
class CallTest : public testing::Test {
 public:
  Task<> WriteUntilItFails(Call& call) {
    if (interrupts_first_) call.Interrupt(absl::DeadlineExceededError("idle"));
    while (true) {
      const grpc::Slice empty;
      grpc::ByteBuffer message(&empty, 1);
      CO_RETURN_IF_ERROR(co_await call.Write(message));
    }
  }

 protected:
  // The client cancels once it has a response. Gives the status that the server would log.
  absl::Status RunCall() {
    grpc::AsyncGenericService service;
    grpc::ServerBuilder builder;
    int port = 0;
    builder.AddListeningPort("127.0.0.1:0", grpc::InsecureServerCredentials(), &port);
    builder.RegisterAsyncGenericService(&service);
    const auto queue = builder.AddCompletionQueue();
    const auto server = builder.BuildAndStart();
    EventLoop loop(queue.get(), 2);
    std::promise<absl::Status> ended;
    std::future<absl::Status> status = ended.get_future();
    Serve(loop, service, std::move(ended));

    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    v1::ConvolutionService::Stub stub(grpc::CreateCustomChannel(
        fmt::format("127.0.0.1:{}", port), grpc::InsecureChannelCredentials(), arguments));
    grpc::ClientContext context;
    const auto stream = stub.Convolve(&context);
    v1::ConvolveResponse response;
    EXPECT_EQ(stream->Read(&response), !interrupts_first_);
    context.TryCancel();
    status.wait();
    server->Shutdown();
    return status.get();
  }

  bool interrupts_first_ = false;

 private:
  Detached Serve(EventLoop& loop, grpc::AsyncGenericService& service,
                 std::promise<absl::Status> ended) {
    Call call(loop, memory_);
    co_await call.Accept(service);
    call.Begin(tenant_);
    absl::Status status = co_await WriteUntilItFails(call);
    call.Interrupt(absl::UnavailableError("shutdown"));
    status = co_await call.Finish(status);
    ended.set_value(status);
  }

  MemoryBudget main_{64 << 20};
  MessageMemory memory_{1024, main_};
  Tenant tenant_{""};
};

TEST_F(CallTest, StaysCancelledThoughItIsInterruptedLater) {
  EXPECT_EQ(RunCall().code(), absl::StatusCode::kCancelled);
}

TEST_F(CallTest, EndsWithItsFirstInterruption) {
  interrupts_first_ = true;
  EXPECT_EQ(RunCall(), absl::DeadlineExceededError("idle"));
}

}  // namespace
}  // namespace faltung::rpc
