#include "client/lib/connection.h"

#include <absl/strings/ascii.h>
#include <arpa/inet.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/security/credentials.h>

#include <algorithm>
#include <utility>

namespace faltung {
namespace {

// A server that has vanished is noticed within the sum of these. The second is well above the five
// seconds after which gRPC reads a socket that no thread waits on.
constexpr int kKeepaliveMs = 10'000;
constexpr int kKeepaliveTimeoutMs = 10'000;

std::shared_ptr<grpc::Channel> MakeChannel(const ClientOptions& options) {
  grpc::ChannelArguments arguments;
  // gRPC would obey http_proxy even for these.
  if (IsOnThisMachine(options.address)) arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, kKeepaliveMs);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, kKeepaliveTimeoutMs);
  // Newer gRPC takes the keepalive timeout from this argument.
  arguments.SetInt("grpc.http2.ping_timeout_ms", kKeepaliveTimeoutMs);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  // By default the pause between attempts to connect grows to two minutes.
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, 200);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 2000);
  const auto credentials =
      options.tls ? grpc::SslCredentials({.pem_root_certs = options.tls->ca_pem,
                                          .pem_private_key = options.tls->client_key_pem,
                                          .pem_cert_chain = options.tls->client_cert_pem})
                  : grpc::InsecureChannelCredentials();
  return grpc::CreateCustomChannel(options.address, credentials, arguments);
}

}  // namespace

Connection::Connection(ClientOptions options) : options_(std::move(options)) {
  // gRPC aborts on half of a pair. Authorize reports it.
  ClientOptions usable = options_;
  if (usable.tls && (usable.tls->client_cert_pem.empty() || usable.tls->client_key_pem.empty())) {
    usable.tls = {usable.tls->ca_pem};
  }
  channel_ = MakeChannel(usable);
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

bool IsOnThisMachine(const std::string& address) {
  if (address.starts_with("unix:") || address.starts_with("unix-abstract:")) return true;
  const std::string host = address.substr(0, address.rfind(':'));
  in_addr ip{};
  return host == "localhost" || host == "[::1]" ||
         (host.starts_with("127.") && inet_pton(AF_INET, host.c_str(), &ip) == 1);
}

}  // namespace faltung
