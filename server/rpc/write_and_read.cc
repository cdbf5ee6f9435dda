#include "server/rpc/write_and_read.h"

#include <grpc/byte_buffer.h>
#include <grpc/byte_buffer_reader.h>

#include <array>
#include <stdexcept>
#include <utility>

#include "server/rpc/attach.h"

namespace faltung::rpc {

void WriteAndRead::Start(grpc_call* call, grpc::ByteBuffer& out, grpc::ByteBuffer& in, void* tag) {
  tag_ = tag;
  in_ = &in;
  grpc::Slice whole;
  if (!out.TrySingleSlice(&whole).ok() && !out.DumpToSingleSlice(&whole).ok()) {
    throw std::logic_error("there is no message to send");
  }
  out.Clear();
  grpc_slice slice = Attach(std::move(whole), sent_token_).c_slice();
  sent_ = grpc_raw_byte_buffer_create(&slice, 1);
  grpc_slice_unref(slice);

  std::array<grpc_op, 2> ops{};
  ops[0].op = GRPC_OP_SEND_MESSAGE;
  ops[0].data.send_message.send_message = sent_;
  ops[1].op = GRPC_OP_RECV_MESSAGE;
  ops[1].data.recv_message.recv_message = &received_;
  CompletionQueueTag* const self = this;
  // gRPC refuses a batch only if the caller has broken the rules in the header. Its own C++ layer
  // aborts on that too.
  if (grpc_call_start_batch(call, ops.data(), ops.size(), self, nullptr) != GRPC_CALL_OK) {
    std::terminate();
  }
}

bool WriteAndRead::FinalizeResult(void** tag, bool* ok) {
  grpc_byte_buffer_destroy(std::exchange(sent_, nullptr));
  grpc_byte_buffer_reader reader;
  *ok = *ok && received_ != nullptr && grpc_byte_buffer_reader_init(&reader, received_) != 0;
  if (*ok) {
    for (grpc_slice slice; grpc_byte_buffer_reader_next(&reader, &slice) != 0;) {
      slices_.emplace_back(slice, grpc::Slice::STEAL_REF);
    }
    grpc_byte_buffer_reader_destroy(&reader);
    grpc::ByteBuffer(slices_.data(), slices_.size()).Swap(in_);
    slices_.clear();
  }
  grpc_byte_buffer_destroy(std::exchange(received_, nullptr));
  *tag = tag_;
  return true;
}

}  // namespace faltung::rpc
