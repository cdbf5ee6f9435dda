#include "client/common/health.h"

#include <grpcpp/channel.h>
#include <grpcpp/generic/generic_stub.h>

#include <chrono>

#include "client/lib/status.h"
#include "grpc/health/v1/health.pb.h"

namespace faltung {

// Uses a generic stub, because the generated one takes long to compile for this one call.
absl::StatusOr<std::string> AskForHealth(const Client& client) {
  using grpc::health::v1::HealthCheckResponse;
  constexpr std::chrono::seconds kHealthTimeout(5);
  grpc::CompletionQueue queue;
  grpc::ClientContext context;
  context.set_deadline(std::chrono::system_clock::now() + kHealthTimeout);
  grpc::Slice bytes;  // An empty request asks about the whole server.
  const auto call = grpc::GenericStub(client.channel())
                        .PrepareUnaryCall(&context, "/grpc.health.v1.Health/Check",
                                          grpc::ByteBuffer(&bytes, 1), &queue);
  call->StartCall();
  grpc::ByteBuffer answer;
  grpc::Status status;
  void* tag = &status;
  call->Finish(&answer, &status, tag);
  bool ok = false;
  queue.Next(&tag, &ok);
  if (status.error_code() == grpc::DEADLINE_EXCEEDED)
    return absl::UnavailableError("no answer within 5 seconds");
  RETURN_IF_ERROR(FromGrpc(status));
  HealthCheckResponse response;
  const bool is_valid = answer.DumpToSingleSlice(&bytes).ok() &&
                        response.ParseFromArray(bytes.begin(), static_cast<int>(bytes.size()));
  if (!is_valid) return absl::InternalError("the server's answer does not parse");
  return std::string(HealthCheckResponse::ServingStatus_Name(response.status()));
}

}  // namespace faltung
