#include "server/server.h"

#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <algorithm>
#include <chrono>
#include <functional>
#include <future>
#include <optional>
#include <utility>
#include <vector>

#include "faltung/v1/faltung.pb.h"
#include "grpc/health/v1/health.pb.h"
#include "grpc/reflection/v1/reflection.pb.h"
#include "grpc/reflection/v1alpha/reflection.pb.h"
#include "server/access/address.h"
#include "server/base/errors.h"
#include "server/rpc/dispatcher.h"
#include "server/rpc/method.h"
#include "server/rpc/transport.h"
#include "server/services/convolution_service.h"
#include "server/services/filter_service.h"
#include "server/services/health_service.h"
#include "server/services/reflection_service.h"

namespace faltung {
namespace {

constexpr int64_t kMaxAuxiliaryCalls = 256;

// Time for the last answers to reach their clients before the connections close.
constexpr std::chrono::milliseconds kLinger(500);
constexpr std::chrono::milliseconds kRetry(10);
// A scrape must not wait for a store that hangs.
constexpr std::chrono::seconds kMaxStoreWait(1);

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

class GrpcServer final : public Server {
 public:
  GrpcServer(const ServerOptions& options, catalog::Catalog& catalog)
      : options_(options),
        catalog_(catalog),
        tokens_(options.token_file),
        certificates_(options.tls),
        message_memory_(options.max_message_bytes, memory_),
        stream_limit_{options.max_streams, "streams open (--max-streams)"},
        batch_limit_{options.max_streams, "ConvolveMany calls open (--max-streams)"},
        filter_limit_{options.max_filter_calls, "calls about filters open (--max-filter-calls)"},
        watch_limit_{std::max(options.max_streams, kMaxAuxiliaryCalls),
                     "health watches open (--max-streams)"},
        context_{catalog.cache(), options.filter_limits, options.stream_limits,
                 std::bind_front(&catalog::Catalog::Resolve, &catalog),
                 [this](std::function<void()> job) { background_pool_.Post(std::move(job)); }},
        background_pool_("faltung-tidy", (options.threads + 1) / 2, Priority::kLow),
        real_time_pool_("faltung-live", options.threads, Priority::kNormal),
        work_pool_("faltung-work", options.threads, Priority::kLow),
        supervisor_(rpc::Supervisor::Seconds(options.idle_seconds), message_memory_),
        admission_(supervisor_, memory_, message_memory_),
        filters_(catalog, options.filter_limits, work_pool_, catalog.cache().large_pool()),
        resources_{context_,
                   metrics_,
                   real_time_,
                   real_time_pool_,
                   work_pool_,
                   catalog.cache().large_pool(),
                   std::bind_front(&rpc::Supervisor::NoteStatus, &supervisor_)},
        stream_handler_(resources_),
        convolution_(resources_,
                     {stream_handler_, admission_, stream_policy_, supervisor_, metrics_}),
        health_(supervisor_, FullNames({&filters_api_, &convolution_api_})),
        reflection_(FullNames({&convolution_api_, &filters_api_, &health_api_, &reflection_api_,
                               &old_reflection_api_})),
        dispatcher_({service_, tokens_, supervisor_, metrics_, admission_, message_memory_}) {}

  ~GrpcServer() override {
    if (server_ == nullptr) return;
    StartDraining();
    supervisor_.EndAll(absl::UnavailableError("the server has shut down before this call ended"));
    CloseListener();
    // Cancelling closes the current connections. It is repeated, because another connection may
    // arrive before the port has closed.
    while (shutdown_.wait_for(std::exchange(linger_, kRetry)) != std::future_status::ready) {
      grpc_server_cancel_all_calls(server_->c_server());
    }
  }

  const std::string& address() const override { return address_; }

  absl::Status ReloadTokens() override { return tokens_.Load(); }
  absl::Status ReloadCertificates() override { return certificates_.Load(); }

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

  std::string MetricsText() override {
    std::optional<store::StoreTotals> totals;
    if (const auto probe = catalog_.store_probe().Ask();
        probe.wait_for(kMaxStoreWait) == std::future_status::ready && probe.get().ok()) {
      totals = *probe.get();
    }
    return metrics_.ToText({.version = options_.version,
                            .is_ready = !is_draining(),
                            .max_streams = stream_limit_.max_calls,
                            .tenants = tokens_.tenants(),
                            .memory = {memory_.used(), memory_.limit()},
                            .message_memory = {message_memory_.used(), message_memory_.limit()},
                            .real_time = {real_time_.cpu().used(), real_time_.cpu().limit()},
                            .cache = catalog_.cache().counts(),
                            .store = totals,
                            .store_limits = catalog_.store_limits()});
  }

  absl::Status Listen() {
    grpc::ServerBuilder builder;
    int port = 0;
    builder.AddListeningPort(options_.listen, certificates_.MakeCredentials(), &port);
    // A client that checks health holds a watch beside its stream.
    const int64_t max_calls = 2 * options_.max_streams + options_.max_filter_calls;
    rpc::ConfigureTransport({max_calls, options_.idle_seconds, options_.keepalive_seconds},
                            message_memory_, builder);
    builder.RegisterAsyncGenericService(&service_);
    queue_ = builder.AddCompletionQueue();
    absl::Status mode = access::BindWithMode(options_.listen, options_.socket_mode,
                                             [&] { server_ = builder.BuildAndStart(); });
    loop_.emplace(queue_.get(), options_.threads);
    if (server_ == nullptr) {
      return Error(absl::StatusCode::kUnavailable,
                   "cannot listen on {}; gRPC's line in the log says why", options_.listen);
    }
    address_ = options_.listen;
    if (const auto parts = access::ParseHostPort(address_);
        parts && !access::IsUnixSocket(address_)) {
      address_ = access::HostPort{parts->host, port}.ToString();
    }
    supervisor_.Start(*loop_, metrics_);
    dispatcher_.Serve(*loop_, Methods());
    return mode;
  }

 private:
  std::vector<rpc::Method> Methods() {
    using access::Role;
    using services::FilterService;
    using services::HealthService;
    const auto filters = [this](const char* name, auto member, Role role) {
      return rpc::Route(filters_api_, name, filters_, member, {role, &filter_limit_});
    };
    const auto taps = [&](const char* name, auto member, Role role) {
      rpc::Method method = filters(name, member, role);
      method.policy.uses_memory = true;
      return method;
    };
    const auto health = [this](const char* name, auto member, rpc::CallLimit* limit) {
      return rpc::Route(health_api_, name, health_, member, {Role::kAnyone, limit});
    };
    const auto reflection = [this](const ServiceDescriptor& api) {
      return rpc::Route(api, "ServerReflectionInfo", reflection_,
                        &services::ReflectionService::ServerReflectionInfo,
                        {Role::kAnyone, &reflection_limit_});
    };
    return {taps("RegisterFilter", &FilterService::RegisterFilter, Role::kAdmin),
            taps("UploadFilter", &FilterService::UploadFilter, Role::kAdmin),
            filters("DeleteFilter", &FilterService::DeleteFilter, Role::kAdmin),
            filters("GetFilter", &FilterService::GetFilter, Role::kStream),
            taps("DownloadFilter", &FilterService::DownloadFilter, Role::kStream),
            filters("ListFilters", &FilterService::ListFilters, Role::kStream),
            filters("GetFilterLimits", &FilterService::GetFilterLimits, Role::kStream),
            rpc::Route(convolution_api_, "Convolve", convolution_,
                       &services::ConvolutionService::Convolve, stream_policy_),
            rpc::Route(convolution_api_, "ConvolveMany", convolution_,
                       &services::ConvolutionService::ConvolveMany,
                       {.role = Role::kStream, .limit = &batch_limit_, .kind = CallKind::kBatch}),
            rpc::Route(convolution_api_, "Mix", convolution_, &services::ConvolutionService::Mix,
                       stream_policy_),
            health("Check", &HealthService::Check, &check_limit_),
            health("Watch", &HealthService::Watch, &watch_limit_),
            reflection(reflection_api_),
            reflection(old_reflection_api_)};
  }

  const ServiceDescriptor& filters_api_ = FindService<v1::Filter>("FilterService");
  const ServiceDescriptor& convolution_api_ = FindService<v1::Filter>("ConvolutionService");
  const ServiceDescriptor& health_api_ =
      FindService<grpc::health::v1::HealthCheckRequest>("Health");
  const ServiceDescriptor& reflection_api_ =
      FindService<grpc::reflection::v1::ServerReflectionRequest>("ServerReflection");
  const ServiceDescriptor& old_reflection_api_ =
      FindService<grpc::reflection::v1alpha::ServerReflectionRequest>("ServerReflection");

  const ServerOptions options_;
  catalog::Catalog& catalog_;
  MemoryBudget& memory_ = catalog_.cache().memory();
  access::Tokens tokens_;
  access::Certificates certificates_;
  rpc::MessageMemory message_memory_;
  monitoring::Metrics metrics_;
  handler::RealTimeBudget real_time_{options_.real_time_cores, !options_.tls.certificate.empty()};
  rpc::CallLimit stream_limit_;
  rpc::CallLimit batch_limit_;
  rpc::CallLimit filter_limit_;
  rpc::CallLimit watch_limit_;  // A client that checks health holds one for each connection.
  rpc::CallLimit check_limit_{kMaxAuxiliaryCalls, "health checks open"};
  rpc::CallLimit reflection_limit_{kMaxAuxiliaryCalls, "reflection calls open"};
  const rpc::MethodPolicy stream_policy_ = {.role = access::Role::kStream,
                                            .limit = &stream_limit_,
                                            .uses_memory = true,
                                            .kind = CallKind::kStream};
  std::string address_;
  std::chrono::milliseconds linger_{0};
  std::future<void> shutdown_;

  // These are destroyed in reverse order: the calls, the pools, the loop, and only then the gRPC
  // server, whose own events are on the queue until that is drained.
  std::unique_ptr<grpc::ServerCompletionQueue> queue_;
  grpc::AsyncGenericService service_;
  std::unique_ptr<grpc::Server> server_;
  std::optional<rpc::EventLoop> loop_;
  session::Context context_;
  WorkerPool background_pool_;  // The other pools post to it.
  WorkerPool real_time_pool_;
  WorkerPool work_pool_;
  rpc::Supervisor supervisor_;
  rpc::Admission admission_;
  services::FilterService filters_;
  handler::Resources resources_;
  handler::StreamHandler stream_handler_;
  services::ConvolutionService convolution_;
  services::HealthService health_;
  services::ReflectionService reflection_;
  rpc::Dispatcher dispatcher_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Server>> Server::Start(const ServerOptions& options,
                                                      catalog::Catalog& catalog) {
  auto server = std::make_unique<GrpcServer>(options, catalog);
  RETURN_IF_ERROR(server->ReloadTokens());
  RETURN_IF_ERROR(server->ReloadCertificates());
  RETURN_IF_ERROR(server->Listen());
  return server;
}

}  // namespace faltung
