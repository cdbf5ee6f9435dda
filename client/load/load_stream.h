// One stream of a load test, on a completion queue. It is told when chunks are due, sends them as
// fast as gRPC takes them, and reports what comes back. It belongs to the queue's thread.
// If the load resumes, a call that is lost is followed by another, which replays the recent input.

#ifndef FALTUNG_CLIENT_LOAD_LOAD_STREAM_H_
#define FALTUNG_CLIENT_LOAD_LOAD_STREAM_H_

#include <absl/status/status.h>
#include <grpcpp/alarm.h>
#include <grpcpp/generic/generic_stub.h>

#include <cstdint>
#include <deque>
#include <memory>
#include <random>
#include <vector>

#include "client/lib/resume_policy.h"
#include "client/load/trial.h"
#include "client/load/verifier.h"

namespace faltung::load {

class LoadStream {
 public:
  class Listener {
   public:
    virtual void OnOpen() = 0;
    virtual void OnAnswer(LoadStream& stream, Clock::time_point due, Clock::time_point now) = 0;
    // Output of the wrong size. Wrong values are the verifier's to find.
    virtual void OnMismatch() = 0;
    virtual void OnResume() = 0;
    virtual void OnEnd(LoadStream& stream, const absl::Status& status) = 0;

   protected:
    ~Listener() = default;
  };

  // Starts the call. The stream must stay where it is until it has ended.
  LoadStream(int index, const Load& load, const Signal& signal, Verifier& verifier,
             const Client& client, grpc::CompletionQueue& queue, Listener& listener);

  // Takes an event from the queue.
  static void Dispatch(void* tag, bool ok);

  bool was_opened() const { return was_opened_; }
  // When each chunk that has no answer yet was due.
  const std::deque<Clock::time_point>& unanswered() const { return unanswered_; }

  // One more chunk is due.
  void Send(Clock::time_point due);
  // Half-closes once all that are due have been sent.
  void Close();
  void Cancel();

 private:
  struct Event {
    LoadStream* stream;
    void (LoadStream::*handle)(bool ok);
  };

  // What belongs to one call.
  struct Call {
    grpc::ClientContext context;
    std::unique_ptr<grpc::GenericClientAsyncReaderWriter> messages;
    bool is_open = false;
    bool is_writing = true;
    bool may_write = true;
    bool is_reading = true;
  };

  void StartCall(bool ok);
  void OnStarted(bool ok);
  void OnWritten(bool ok);
  void OnRead(bool ok);
  void OnFinished(bool ok);

  void Write(std::span<const grpc::Slice> slices);
  void WriteChunks();
  // Starts the next write, or the end of the call, if it is time.
  void Proceed();
  // False if the response has no place in the protocol.
  bool TakeResponse();
  void TakeSamples(size_t offset, size_t size);
  void SubmitSample(size_t offset, int64_t frames);

  const int index_;
  const Load& load_;
  const Signal& signal_;
  Verifier& verifier_;
  Listener& listener_;
  const Client& client_;
  grpc::CompletionQueue& queue_;

  std::unique_ptr<Call> call_;
  ResumePolicy resume_policy_;
  grpc::Alarm pause_;
  Event paused_ = {this, &LoadStream::StartCall};
  Event started_ = {this, &LoadStream::OnStarted};
  Event written_ = {this, &LoadStream::OnWritten};
  Event read_ = {this, &LoadStream::OnRead};
  Event finished_ = {this, &LoadStream::OnFinished};
  grpc::ByteBuffer response_;
  std::vector<grpc::Slice> slices_;
  grpc::Status status_;

  bool was_opened_ = false;
  bool has_ended_ = false;
  bool is_cancelled_ = false;
  bool is_closing_ = false;
  bool has_summary_ = false;
  bool broke_protocol_ = false;

  std::deque<Clock::time_point> unanswered_;
  int64_t chunks_due_ = 0;
  int64_t chunks_sent_ = 0;
  int64_t frames_received_ = 0;
  Clock::time_point next_check_;
  std::minstd_rand random_;
};

}  // namespace faltung::load

#endif  // FALTUNG_CLIENT_LOAD_LOAD_STREAM_H_
