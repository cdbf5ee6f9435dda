#include "server/services/health_service.h"

#include <algorithm>
#include <chrono>

#include "grpc/health/v1/health.pb.h"
#include "server/base/errors.h"
#include "server/services/question.h"
#include "server/wire/messages.h"

namespace faltung::services {
namespace {

using grpc::health::v1::HealthCheckRequest;
using grpc::health::v1::HealthCheckResponse;

constexpr std::chrono::milliseconds kWatchInterval(200);

Task<> Send(rpc::Call& call, HealthCheckResponse::ServingStatus status) {
  HealthCheckResponse response;
  response.set_status(status);
  grpc::ByteBuffer message = wire::Serialize(response);
  co_return co_await call.Write(message);
}

}  // namespace

// The empty name stands for the whole server.
Task<> HealthService::CheckService(rpc::Call& call) const {
  HealthCheckRequest request;
  CO_RETURN_IF_ERROR(ParseQuestion(call, request));
  const std::string& name = request.service();
  if (name.empty() || std::ranges::count(services_, name) > 0) co_return absl::OkStatus();
  co_return Error(absl::StatusCode::kNotFound, "there is no service named {}", Quote(name));
}

Task<> HealthService::Check(rpc::Call& call) {
  CO_RETURN_IF_ERROR(co_await CheckService(call));
  co_return co_await Send(call, supervisor_.is_draining() ? HealthCheckResponse::NOT_SERVING
                                                          : HealthCheckResponse::SERVING);
}

Task<> HealthService::Watch(rpc::Call& call) {
  const absl::Status service = co_await CheckService(call);
  if (!service.ok() && !absl::IsNotFound(service)) co_return service;
  if (!supervisor_.is_draining()) {
    CO_RETURN_IF_ERROR(co_await Send(
        call, service.ok() ? HealthCheckResponse::SERVING : HealthCheckResponse::SERVICE_UNKNOWN));
  }
  while (!supervisor_.is_draining()) {
    CO_RETURN_IF_ERROR(call.CheckWanted());
    co_await call.strand().Sleep(kWatchInterval);
  }
  if (service.ok()) {
    CO_RETURN_IF_ERROR(co_await Send(call, HealthCheckResponse::NOT_SERVING));
  }
  co_return supervisor_.CheckServing();
}

}  // namespace faltung::services
