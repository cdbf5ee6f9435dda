// Sends one message of a call and reads the next, as a single operation.
//
// gRPC answers every new read with an HTTP/2 window update. Together with a write, the update goes
// out in the same packet. By itself it costs a system call here and a wake-up in the client, which
// is more than filtering a real-time chunk costs.
//
// Only gRPC's C interface can join the two, and a C++ completion queue requires the tag of such an
// operation to be a CompletionQueueTag. That is why this file uses a name from gRPC's internal
// namespace.

#pragma once

#include <grpc/grpc.h>
#include <grpcpp/completion_queue.h>
#include <grpcpp/support/byte_buffer.h>

#include <memory>
#include <vector>

namespace faltung::rpc {

class WriteAndRead final : private grpc::internal::CompletionQueueTag {
 public:
  // The call must have sent its headers, and have no read or write under way. `tag` completes when
  // both are done, and is ok if a message has been read into `in`. Empties `out`.
  void Start(grpc_call* call, grpc::ByteBuffer& out, grpc::ByteBuffer& in, void* tag);

  // Whether gRPC still holds the message. That lasts long only if the client does not read. Any
  // thread may ask.
  bool is_writing() const { return sent_token_.use_count() > 1; }

 private:
  bool FinalizeResult(void** tag, bool* ok) override;

  const std::shared_ptr<int> sent_token_ =
      std::make_shared<int>();  // The message holds a copy of this pointer.
  void* tag_ = nullptr;
  grpc::ByteBuffer* in_ = nullptr;
  grpc_byte_buffer* sent_ = nullptr;
  grpc_byte_buffer* received_ = nullptr;
  std::vector<grpc::Slice> slices_;
};

}  // namespace faltung::rpc
