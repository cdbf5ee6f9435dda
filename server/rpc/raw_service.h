// A service of a proto file, all of whose methods are served as Calls.
//
// To gRPC each is a stream in both directions, which is the same on the wire. It would hold back a
// unary call until its request has come: before any token is checked, and outside every limit.

#ifndef FALTUNG_SERVER_RPC_RAW_SERVICE_H_
#define FALTUNG_SERVER_RPC_RAW_SERVICE_H_

#include <fmt/core.h>
#include <google/protobuf/descriptor.h>
#include <grpcpp/impl/rpc_service_method.h>
#include <grpcpp/impl/service_type.h>

#include <deque>
#include <functional>
#include <string>

#include "server/rpc/dispatcher.h"

namespace faltung::rpc {

class RawService final : public grpc::Service {
 public:
  RawService(const google::protobuf::FileDescriptor& file, const std::string& name)
      : descriptor_(*file.FindServiceByName(name)) {
    for (int i = 0; i < descriptor_.method_count(); ++i) {
      const std::string& path =
          paths_.emplace_back(fmt::format("/{}/{}", full_name(), descriptor_.method(i)->name()));
      using Entry = grpc::internal::RpcServiceMethod;
      auto* entry = new Entry(path.c_str(), Entry::BIDI_STREAMING, nullptr);
      entry->SetServerApiType(Entry::ApiType::RAW);
      AddMethod(entry);
    }
  }

  std::string full_name() const { return descriptor_.full_name(); }

  template <typename Handlers>
  Method Route(const std::string& name, Handlers& handlers, Task (Handlers::*handler)(Call&),
               MethodPolicy policy) {
    const google::protobuf::MethodDescriptor& method = *descriptor_.FindMethodByName(name);
    const auto ask = [this, index = method.index()](grpc::ServerContext* context,
                                                    Call::Transport* transport,
                                                    grpc::ServerCompletionQueue* queue, void* tag) {
      RequestAsyncBidiStreaming(index, context, transport, queue, queue, tag);
    };
    return {name, ask, !method.client_streaming(), std::bind_front(handler, &handlers), policy};
  }

 private:
  const google::protobuf::ServiceDescriptor& descriptor_;
  std::deque<std::string> paths_;  // gRPC keeps pointers to them.
};

}  // namespace faltung::rpc

#endif  // FALTUNG_SERVER_RPC_RAW_SERVICE_H_
