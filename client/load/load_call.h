// The call that carries one stream of a load test with Convolve, several with ConvolveMany, or a
// scene with Mix. It sends their chunks as fast as gRPC takes them, and belongs to the thread of
// its completion queue. With --resume-seconds, a lost gRPC call is replaced by a new one, which
// replays the recent input.

#pragma once

#include <absl/status/status.h>
#include <google/protobuf/io/coded_stream.h>
#include <grpcpp/alarm.h>
#include <grpcpp/generic/generic_stub.h>

#include <memory>
#include <optional>
#include <vector>

#include "client/lib/connection.h"
#include "client/lib/resume_policy.h"
#include "client/load/load_stream.h"

namespace faltung::load {

class LoadCall {
 public:
  // Starts the call. The object must not move until has_ended(). A stream's id is its index in
  // `streams`.
  LoadCall(std::vector<LoadStream> streams, const Load& load, const Connection& connection,
           grpc::CompletionQueue& queue);

  // Handles an event that the completion queue has returned.
  static void Dispatch(void* tag, bool ok);

  bool has_ended() const { return has_ended_; }

  // Queues `count` chunks, due at `due`, on each running stream.
  void Send(Clock::time_point due, int count = 1);
  // Half-closes the call once all queued chunks have been sent.
  void Close();
  void Cancel();

 private:
  struct Event {
    LoadCall* call;
    void (LoadCall::*handle)(bool ok);
  };

  // What belongs to one gRPC call.
  struct Attempt {
    grpc::ClientContext context;
    std::unique_ptr<grpc::GenericClientAsyncReaderWriter> messages;
    bool is_writing = true;
    bool may_write = true;
    bool is_reading = true;
    int opening_count = 0;
    std::optional<Failure> refusal;  // The server's refusal to reopen one of the streams.
  };

  bool is_batch() const { return load_.batch > 0; }

  void Start(bool ok);
  void OnStarted(bool ok);
  void OnWritten(bool ok);
  void OnRead(bool ok);
  void OnFinished(bool ok);

  // Sends slices_ as one message.
  void Write();
  void PrepareConfigs();
  void WriteChunks();
  // Unless a write is in flight, starts the next step: sending chunks, half-closing or finishing.
  void Proceed();
  // These three return false if a response is malformed or out of order.
  bool TakeMessage();
  bool TakeResponse(google::protobuf::io::CodedInputStream& in);
  bool TakeSceneResponse(google::protobuf::io::CodedInputStream& in);
  void TakeError(LoadStream& stream, const v1::StreamError& error);

  std::vector<LoadStream> streams_;
  const Load& load_;
  const Connection& shared_connection_;
  Connection connection_;  // The shared one, unless the call has been sent to another endpoint.
  grpc::CompletionQueue& queue_;

  std::unique_ptr<Attempt> attempt_;
  ResumePolicy resume_policy_;
  grpc::Alarm pause_;
  Event paused_ = {this, &LoadCall::Start};
  Event started_ = {this, &LoadCall::OnStarted};
  Event written_ = {this, &LoadCall::OnWritten};
  Event read_ = {this, &LoadCall::OnRead};
  Event finished_ = {this, &LoadCall::OnFinished};
  grpc::ByteBuffer response_;
  v1::MixResponse mix_response_;
  std::vector<grpc::Slice> slices_;
  grpc::Status status_;

  size_t next_stream_ = 0;  // The stream whose chunk goes first into the next message.
  bool has_ended_ = false;
  bool is_cancelled_ = false;
  bool is_closing_ = false;
  absl::Status breach_;  // What was wrong with a response, after which the call was cancelled.
};

}  // namespace faltung::load
