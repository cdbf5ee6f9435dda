// A bare gRPC echo, to tell the transport's cost from Faltung's. It speaks Convolve, answers a
// config with an empty info and samples with themselves, and is tuned as faltung-server is: a
// completion queue per core, malloc's thresholds raised, and no deadlock detection.

#include <absl/synchronization/mutex.h>
#include <grpcpp/grpcpp.h>
#include <malloc.h>

#include <iostream>
#include <thread>
#include <vector>

#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {
namespace {

// Has one operation under way at a time, with itself as the tag, and deletes itself at its end.
class Echo {
 public:
  Echo(v1::ConvolutionService::AsyncService& service, grpc::ServerCompletionQueue& queue)
      : service_(service), queue_(queue), stream_(&context_) {
    service.RequestConvolve(&context_, &stream_, &queue, &queue, this);
  }

  void Proceed(bool ok) {
    if (state_ == State::kAccepting) new Echo(service_, queue_);
    if (state_ == State::kFinishing) {
      delete this;
    } else if (!ok) {
      state_ = State::kFinishing;
      stream_.Finish(grpc::Status::OK, this);
    } else if (state_ == State::kReading) {
      if (request_.has_config()) {
        response_.mutable_info();
      } else {
        response_.mutable_samples()->swap(*request_.mutable_samples());
      }
      state_ = State::kWriting;
      stream_.Write(response_, this);
    } else {
      state_ = State::kReading;
      stream_.Read(&request_, this);
    }
  }

 private:
  enum class State { kAccepting, kReading, kWriting, kFinishing };

  v1::ConvolutionService::AsyncService& service_;
  grpc::ServerCompletionQueue& queue_;
  grpc::ServerContext context_;
  grpc::ServerAsyncReaderWriter<v1::ConvolveResponse, v1::ConvolveRequest> stream_;
  v1::ConvolveRequest request_;
  v1::ConvolveResponse response_;
  State state_ = State::kAccepting;
};

}  // namespace
}  // namespace faltung

int main() {
  mallopt(M_MMAP_THRESHOLD, 4 << 20);
  mallopt(M_TRIM_THRESHOLD, 32 << 20);
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);

  faltung::v1::ConvolutionService::AsyncService service;
  grpc::ServerBuilder builder;
  int port = 0;
  builder.AddListeningPort("127.0.0.1:0", grpc::InsecureServerCredentials(), &port);
  builder.RegisterService(&service);
  std::vector<std::unique_ptr<grpc::ServerCompletionQueue>> queues(
      std::thread::hardware_concurrency());
  for (auto& queue : queues) queue = builder.AddCompletionQueue();
  const auto server = builder.BuildAndStart();
  std::cout << "127.0.0.1:" << port << std::endl;

  std::vector<std::jthread> threads;
  threads.reserve(queues.size());
  for (const auto& queue : queues) {
    threads.emplace_back([&] {
      new faltung::Echo(service, *queue);
      void* tag = nullptr;
      for (bool ok = false; queue->Next(&tag, &ok);) static_cast<faltung::Echo*>(tag)->Proceed(ok);
    });
  }
}
