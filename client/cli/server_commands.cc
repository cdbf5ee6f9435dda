#include "client/cli/server_commands.h"

#include <grpcpp/channel.h>
#include <grpcpp/generic/generic_stub.h>

#include <chrono>
#include <map>
#include <string>

#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/common/terminal.h"
#include "grpc/health/v1/health.pb.h"

namespace faltung::cli {
namespace {

using grpc::health::v1::HealthCheckResponse;

constexpr std::chrono::seconds kHealthTimeout(5);

// Uses a generic stub, because the generated one takes long to compile for this one call.
absl::Status AskForHealth(const Client& client, HealthCheckResponse& response) {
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
  RETURN_IF_ERROR(FromGrpc(status));
  const bool is_valid = answer.DumpToSingleSlice(&bytes).ok() &&
                        response.ParseFromArray(bytes.begin(), static_cast<int>(bytes.size()));
  return is_valid ? absl::OkStatus() : absl::InternalError("the server's answer does not parse");
}

// Gives an UNKNOWN status, so that AdviseOnConnection adds no advice about the source server.
absl::Status AtDestination(const absl::Status& status, const ClientOptions& to) {
  return absl::UnknownError(fmt::format("the destination {}: {}", to.address, status.ToString()));
}

// Whether the next filter would fare no better.
bool IsFatal(const absl::Status& status) {
  return absl::IsUnavailable(status) || absl::IsUnauthenticated(status) ||
         absl::IsPermissionDenied(status);
}

absl::Status Register(const Client& client, const DownloadedFilter& download, bool replace) {
  const v1::Filter& filter = download.filter;
  ASSIGN_OR_RETURN(const v1::Filter copy,
                   client.RegisterFilter(filter.name(), download.taps,
                                         {filter.channel_count(), filter.input_count(),
                                          filter.sample_rate_hz(), filter.description(), replace}));
  if (copy.revision() == filter.revision()) return absl::OkStatus();
  return absl::DataLossError("the copy has another revision");
}

}  // namespace

absl::Status CheckHealth(const Client& client) {
  HealthCheckResponse response;
  const absl::Status status = AskForHealth(client, response);
  if (absl::IsDeadlineExceeded(status)) return absl::UnavailableError("no answer within 5 seconds");
  RETURN_IF_ERROR(status);
  RETURN_IF_ERROR(
      WriteTextFile("-", HealthCheckResponse::ServingStatus_Name(response.status()) + "\n"));
  if (response.status() == HealthCheckResponse::SERVING) return absl::OkStatus();
  return absl::UnknownError("the server takes no new calls");
}

absl::Status CopyFilters(const Client& from, const ClientOptions& to, bool replace) {
  const Client destination(to);
  ASSIGN_OR_RETURN(const std::vector<v1::Filter> filters, from.ListFilters());
  const absl::StatusOr<std::vector<v1::Filter>> present = destination.ListFilters();
  if (!present.ok()) return AtDestination(present.status(), to);
  std::map<std::string, std::string> revisions;
  for (const v1::Filter& filter : *present) revisions[filter.name()] = filter.revision();

  int64_t copied = 0;
  int64_t failed = 0;
  StatusLine line;
  for (const v1::Filter& filter : filters) {
    if (!filter.revision().empty() && revisions[filter.name()] == filter.revision()) continue;
    line.Show("copying " + Printable(filter.name()));
    const absl::StatusOr<DownloadedFilter> download = from.DownloadFilter(filter.name());
    const absl::Status status =
        download.ok() ? Register(destination, *download, replace) : download.status();
    line.Clear();
    if (IsFatal(status)) return download.ok() ? AtDestination(status, to) : status;
    if (!status.ok())
      Complain(fmt::format("cannot copy {}: {}", filter.name(), std::string(status.message())));
    ++(status.ok() ? copied : failed);
  }
  RETURN_IF_ERROR(
      WriteTextFile("-", fmt::format("copied {}; {} there already\n", Count(copied, "filter"),
                                     std::ssize(filters) - copied - failed)));
  if (failed == 0) return absl::OkStatus();
  return absl::UnknownError(fmt::format("{} could not be copied", Count(failed, "filter")));
}

}  // namespace faltung::cli
