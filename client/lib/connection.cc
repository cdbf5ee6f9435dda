#include "client/lib/connection.h"

#include <absl/strings/ascii.h>
#include <absl/strings/cord.h>
#include <absl/strings/numbers.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include <algorithm>
#include <utility>

#include "client/lib/address.h"
#include "client/lib/status.h"

namespace faltung {
namespace {

// A server that has vanished is noticed within the sum of these. The second is well above the five
// seconds after which gRPC reads a socket that no thread waits on.
constexpr int kKeepaliveMs = 10'000;
constexpr int kKeepaliveTimeoutMs = 10'000;

std::shared_ptr<grpc::ChannelCredentials> CredentialsFor(const std::optional<TlsOptions>& tls) {
  if (!tls) return grpc::InsecureChannelCredentials();
  // gRPC aborts on a certificate without its key, or the reverse. Authorize reports that mistake.
  if (tls->client_cert_pem.empty() || tls->client_key_pem.empty()) {
    return grpc::SslCredentials({.pem_root_certs = tls->ca_pem});
  }
  return grpc::SslCredentials({.pem_root_certs = tls->ca_pem,
                               .pem_private_key = tls->client_key_pem,
                               .pem_cert_chain = tls->client_cert_pem});
}

}  // namespace

Connection::Connection(ClientOptions options, const std::string& endpoint)
    : options_(std::move(options)) {
  const std::string& address = options_.address;
  grpc::ChannelArguments arguments;
  // An address has other endpoints only if it was reached without a proxy.
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, endpoint.empty() && MayUseProxy(address) ? 1 : 0);
  if (!endpoint.empty()) arguments.SetString(GRPC_ARG_DEFAULT_AUTHORITY, AuthorityOf(address));
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, kKeepaliveMs);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, kKeepaliveTimeoutMs);
  // Newer gRPC takes the keepalive timeout from this argument.
  arguments.SetInt("grpc.http2.ping_timeout_ms", kKeepaliveTimeoutMs);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  // By default the pause between attempts to connect grows to two minutes.
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 200);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 2000);
  channel_ = grpc::CreateCustomChannel(endpoint.empty() ? address : endpoint,
                                       CredentialsFor(options_.tls), arguments);
}

absl::Status Connection::Authorize(grpc::ClientContext& context) const {
  const std::optional<TlsOptions>& tls = options_.tls;
  if (tls && tls->client_cert_pem.empty() != tls->client_key_pem.empty()) {
    return absl::InvalidArgumentError("a client certificate and its key must be given together");
  }
  const std::string token(absl::StripAsciiWhitespace(options_.token));
  if (token.empty()) return absl::OkStatus();
  if (!std::all_of(token.begin(), token.end(), absl::ascii_isgraph)) {
    return absl::InvalidArgumentError(
        "the token has a space, or a character that is not printable ASCII; give the token alone, "
        "without its role");
  }
  context.AddMetadata("authorization", "Bearer " + token);
  return absl::OkStatus();
}

std::vector<std::string> Connection::OtherEndpoints(const grpc::ClientContext& context) const {
  return EndpointsOtherThan(context.peer(), options_.address);
}

Failure Connection::FailureOf(const grpc::Status& status,
                              const grpc::ClientContext& context) const {
  if (status.ok()) return {OutOfOrder()};
  Failure failure = {FromGrpc(status)};
  const auto& trailers = context.GetServerTrailingMetadata();
  const auto delay = trailers.find("grpc-retry-pushback-ms");
  if (int64_t ms = 0; delay != trailers.end() &&
                      absl::SimpleAtoi({delay->second.data(), delay->second.size()}, &ms) &&
                      ms > 0) {
    failure.retry_delay = std::chrono::milliseconds(ms);
    failure.status.SetPayload(kRetryDelayPayload, absl::Cord(std::to_string(ms)));
    failure.other_endpoints = OtherEndpoints(context);
  }
  return failure;
}

}  // namespace faltung
