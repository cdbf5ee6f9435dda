#include "server/rpc/transport.h"

#include <algorithm>

#include "server/rpc/fixed_window.h"

namespace faltung::rpc {

void ConfigureTransport(const TransportOptions& options, const MessageMemory& memory,
                        grpc::ServerBuilder& builder) {
  // Otherwise a second server would silently share the port.
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);

  // gRPC would check a message's size only once it has all of it, and Call does that with a clearer
  // error. The quota bounds the messages that are still arriving.
  builder.SetMaxReceiveMessageSize(-1);
  builder.SetResourceQuota(memory.quota());
  FixWindow(memory.window_bytes(), builder);

  // Newer gRPC cancels calls once 1000 are waiting to be accepted.
  const auto max_waiting_calls =
      static_cast<int>(std::clamp<int64_t>(options.max_calls, 1000, 1'000'000));
  builder.AddChannelArgument("grpc.server.max_pending_requests", max_waiting_calls);
  builder.AddChannelArgument("grpc.server.max_pending_requests_hard_limit", 3 * max_waiting_calls);

  // Nothing bounds what a compressed message grows to. gRPC answers UNIMPLEMENTED by itself, and to
  // the handler the call looks cancelled.
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_GZIP, false);
  builder.SetCompressionAlgorithmSupportStatus(GRPC_COMPRESS_DEFLATE, false);

  const auto keepalive_ms = static_cast<int>(1000 * options.keepalive_seconds);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, keepalive_ms);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, keepalive_ms);
  // Newer gRPC takes the keepalive timeout from this argument.
  builder.AddChannelArgument("grpc.http2.ping_timeout_ms", keepalive_ms);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  // Clients may look for a dead server too. By default that is punished with GOAWAY.
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);
  builder.AddChannelArgument(GRPC_ARG_MAX_CONNECTION_IDLE_MS,
                             static_cast<int>(1000 * std::max(60.0, options.idle_seconds)));
  builder.AddChannelArgument(GRPC_ARG_SERVER_HANDSHAKE_TIMEOUT_MS, 20'000);
}

}  // namespace faltung::rpc
