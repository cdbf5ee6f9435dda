#include "server/server.h"

#include <grpcpp/resource_quota.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>
#include <grpcpp/version_info.h>

#include <algorithm>
#include <chrono>
#include <deque>
#include <future>
#include <utility>
#include <vector>

#include "faltung/v1/faltung.pb.h"
#include "grpc/health/v1/health.pb.h"
#include "grpc/reflection/v1alpha/reflection.pb.h"
#include "server/access/address.h"
#include "server/base/errors.h"
#include "server/rpc/dispatcher.h"
#include "server/rpc/method.h"
#include "server/services/convolution_service.h"
#include "server/services/filter_service.h"
#include "server/services/health_service.h"
#include "server/services/reflection_service.h"

namespace faltung {
namespace {

// These threads mostly wait: for the store, or for another that makes the spectra which they need.
constexpr int kMaxWaitingThreads = 64;
constexpr int kMaxFilterThreads = 16;
// More than there are cores, so that the kernel shares those out even if a step cannot be sliced.
constexpr int kBulkThreadsPerLoop = 16;
constexpr int64_t kMaxAuxiliaryCalls = 256;

// For the last answers to reach their clients before the connections close.
constexpr std::chrono::milliseconds kLinger(500);
constexpr std::chrono::milliseconds kRetry(10);

using google::protobuf::ServiceDescriptor;

// A service of the proto file that defines `Message`.
template <typename Message>
const ServiceDescriptor& FindService(const std::string& name) {
  return *Message::descriptor()->file()->FindServiceByName(name);
}

std::vector<std::string> FullNames(std::initializer_list<const ServiceDescriptor*> services) {
  std::vector<std::string> names;
  for (const ServiceDescriptor* service : services) names.emplace_back(service->full_name());
  return names;
}

int64_t MessageBudgetBytes(const ServerOptions& options, const registry::Registry& registry) {
  return std::max(
      registry.budget().limit() / 4,
      (rpc::kParsedCopies + 1) * std::max(options.max_message_bytes, rpc::kMaxResponseBytes));
}

void ConfigureTransport(const ServerOptions& options, int64_t message_budget_bytes,
                        grpc::ServerBuilder& builder) {
  // Otherwise a second server would silently share the port.
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);

  // gRPC would check a message's size only once it has all of it, and Call does that with a clearer
  // error. What bounds messages on their way in is the quota, by cancelling calls of its own
  // choice. So it is well above the budget, which acts first wherever it can.
  builder.SetMaxReceiveMessageSize(-1);
  builder.SetResourceQuota(grpc::ResourceQuota().Resize(2 * message_budget_bytes));
#if GRPC_CPP_VERSION_MAJOR > 1 || GRPC_CPP_VERSION_MINOR > 51
  // Newer gRPC starts each stream with a flow-control window of 4 MiB. A few dozen clients that do
  // not read would fill the quota with that, and other clients' calls would be cancelled.
  builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, 1 << 20);
  // It also cancels calls once 1000 are waiting to be accepted, which a burst within our own limits
  // can exceed.
  const auto max_waiting_calls = static_cast<int>(
      std::clamp<int64_t>(2 * options.max_streams + options.max_filter_calls, 1000, 1'000'000));
  builder.AddChannelArgument("grpc.server.max_pending_requests", max_waiting_calls);
  builder.AddChannelArgument("grpc.server.max_pending_requests_hard_limit", 3 * max_waiting_calls);
#endif

  // Nothing bounds what a compressed message grows to.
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

class GrpcServer final : public Server {
 public:
  GrpcServer(const ServerOptions& options, registry::Registry& registry)
      : message_memory_{options.max_message_bytes,
                        {MessageBudgetBytes(options, registry),
                         "for large messages (by --max-memory-bytes)"}},
        tokens_(options.token_file),
        stream_limit_{options.max_streams, "streams open (--max-streams)"},
        filter_limit_{options.max_filter_calls, "calls about filters open (--max-filter-calls)"},
        watch_limit_{std::max(options.max_streams, kMaxAuxiliaryCalls),
                     "health watches open (--max-streams)"},
        context_{registry, options.stream_limits,
                 [this](std::function<void()> job) { switch_pool_.Post(std::move(job)); }},
        opening_pool_("faltung-open", kMaxWaitingThreads, Priority::kNormal),
        switch_pool_("faltung-switch", kMaxWaitingThreads, Priority::kNormal),
        bulk_pool_("faltung-bulk", kBulkThreadsPerLoop * options.threads, Priority::kLow),
        filter_pool_("faltung-filters", kMaxFilterThreads, Priority::kLow),
        supervisor_(rpc::Supervisor::Seconds(options.idle_seconds), message_memory_.budget),
        filters_(registry, filter_pool_),
        convolution_(context_, metrics_, opening_pool_, switch_pool_, bulk_pool_),
        health_(supervisor_, FullNames({&filters_api_, &convolution_api_})),
        reflection_(FullNames({&convolution_api_, &filters_api_, &health_api_, &reflection_api_})),
        dispatcher_(loops_, {service_, tokens_, supervisor_, metrics_, message_memory_}) {}

  ~GrpcServer() override {
    if (server_ == nullptr) return;
    StartDraining();
    supervisor_.EndAll(absl::UnavailableError("the server has shut down before this call ended"));
    CloseListener();
    // This closes the connections that there are, and one more may come before the port closes.
    while (shutdown_.wait_for(std::exchange(linger_, kRetry)) != std::future_status::ready) {
      grpc_server_cancel_all_calls(server_->c_server());
    }
  }

  const std::string& address() const override { return address_; }

  absl::Status ReloadTokens() override { return tokens_.Load(); }

  void StartDraining() override {
    supervisor_.StartDraining();
    if (has_open_calls()) linger_ = kLinger;
  }
  void CloseListener() override {
    if (!shutdown_.valid())
      shutdown_ = std::async(std::launch::async, [this] { server_->Shutdown(); });
  }
  bool is_draining() const override { return supervisor_.is_draining(); }
  bool has_open_calls() const override { return supervisor_.has_work(); }

  std::string MetricsText() const override {
    return metrics_.ToText({.is_ready = !is_draining(),
                            .open_streams = stream_limit_.open_calls,
                            .max_streams = stream_limit_.max_calls,
                            .memory = context_.registry.budget(),
                            .message_memory = message_memory_.budget,
                            .cache = context_.registry.cache_counts()});
  }

  absl::Status Listen(const ServerOptions& options) {
    ASSIGN_OR_RETURN(const auto credentials, access::MakeCredentials(options.tls));
    grpc::ServerBuilder builder;
    int port = 0;
    builder.AddListeningPort(options.listen, credentials, &port);
    ConfigureTransport(options, message_memory_.budget.limit(), builder);
    builder.RegisterAsyncGenericService(&service_);
    for (int i = 0; i < options.threads; ++i) {
      // Only the first loop never sleeps.
      queues_.push_back(builder.AddCompletionQueue(/*is_frequently_polled=*/i == 0));
    }
    server_ = builder.BuildAndStart();
    for (const auto& queue : queues_) loops_.emplace_back(queue.get());
    if (server_ == nullptr) {
      return Error(absl::StatusCode::kUnavailable,
                   "cannot listen on {}; gRPC's line in the log says why", options.listen);
    }
    address_ = options.listen;
    if (const auto parts = access::ParseHostPort(address_);
        parts && !access::IsUnixSocket(address_)) {
      address_ = access::HostPort{parts->host, port}.ToString();
    }
    dispatcher_.Serve(Methods());
    return absl::OkStatus();
  }

 private:
  std::vector<rpc::Method> Methods() {
    using access::Role;
    using services::FilterService;
    using services::HealthService;
    const auto filters = [this](const char* name, auto handler, Role role) {
      return rpc::Route(filters_api_, name, filters_, handler, {role, &filter_limit_});
    };
    const auto health = [this](const char* name, auto handler, rpc::CallLimit* limit) {
      return rpc::Route(health_api_, name, health_, handler, {Role::kAnyone, limit});
    };
    return {filters("RegisterFilter", &FilterService::RegisterFilter, Role::kAdmin),
            filters("UploadFilter", &FilterService::UploadFilter, Role::kAdmin),
            filters("DeleteFilter", &FilterService::DeleteFilter, Role::kAdmin),
            filters("GetFilter", &FilterService::GetFilter, Role::kStream),
            filters("DownloadFilter", &FilterService::DownloadFilter, Role::kStream),
            filters("ListFilters", &FilterService::ListFilters, Role::kStream),
            filters("GetFilterLimits", &FilterService::GetFilterLimits, Role::kStream),
            rpc::Route(convolution_api_, "Convolve", convolution_,
                       &services::ConvolutionService::Convolve,
                       {.role = Role::kStream, .limit = &stream_limit_, .works_on_loop = true}),
            health("Check", &HealthService::Check, &check_limit_),
            health("Watch", &HealthService::Watch, &watch_limit_),
            rpc::Route(reflection_api_, "ServerReflectionInfo", reflection_,
                       &services::ReflectionService::ServerReflectionInfo,
                       {Role::kAnyone, &reflection_limit_})};
  }

  const ServiceDescriptor& filters_api_ = FindService<v1::Filter>("FilterService");
  const ServiceDescriptor& convolution_api_ = FindService<v1::Filter>("ConvolutionService");
  const ServiceDescriptor& health_api_ =
      FindService<grpc::health::v1::HealthCheckRequest>("Health");
  const ServiceDescriptor& reflection_api_ =
      FindService<grpc::reflection::v1alpha::ServerReflectionRequest>("ServerReflection");

  rpc::MessageMemory message_memory_;
  access::Tokens tokens_;
  monitoring::Metrics metrics_;
  rpc::CallLimit stream_limit_;
  rpc::CallLimit filter_limit_;
  rpc::CallLimit watch_limit_;  // A client that checks health holds one for each connection.
  rpc::CallLimit check_limit_{kMaxAuxiliaryCalls, "health checks open"};
  rpc::CallLimit reflection_limit_{kMaxAuxiliaryCalls, "reflection calls open"};
  std::string address_;
  std::chrono::milliseconds linger_{0};
  std::future<void> shutdown_;

  // These are destroyed in reverse order: the calls, the pools, the loops, and only then the gRPC
  // server, whose own events are on the queues until those are drained.
  std::vector<std::unique_ptr<grpc::ServerCompletionQueue>> queues_;
  grpc::AsyncGenericService service_;
  std::unique_ptr<grpc::Server> server_;
  std::deque<rpc::EventLoop> loops_;
  session::Context context_;
  WorkerPool opening_pool_;
  WorkerPool switch_pool_;
  WorkerPool bulk_pool_;
  WorkerPool filter_pool_;
  rpc::Supervisor supervisor_;
  services::FilterService filters_;
  services::ConvolutionService convolution_;
  services::HealthService health_;
  services::ReflectionService reflection_;
  rpc::Dispatcher dispatcher_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Server>> Server::Start(const ServerOptions& options,
                                                      registry::Registry& registry) {
  auto server = std::make_unique<GrpcServer>(options, registry);
  RETURN_IF_ERROR(server->ReloadTokens());
  RETURN_IF_ERROR(server->Listen(options));
  return server;
}

}  // namespace faltung
