#include "server/handler/resources.h"

#include <chrono>

#include "server/base/retry.h"

namespace faltung::handler {
namespace {

// At first the waiting stream keeps new work out, so that what is freed stays free, but it must not
// close the server for long.
constexpr std::chrono::milliseconds kAttemptInterval(50);
constexpr std::chrono::seconds kPrecedence(30);
constexpr std::chrono::minutes kMaxWait(10);
// If no other call is open, only background work can still free memory, and that ends soon.
constexpr std::chrono::seconds kMaxWaitAlone(2);

}  // namespace

Task<> Resources::RetryForMemory(StreamPort& port, absl::FunctionRef<Task<>()> attempt) const {
  const auto start = std::chrono::steady_clock::now();
  std::chrono::nanoseconds last_shared(0);
  Reservation waiter;
  while (true) {
    const absl::Status status = co_await attempt();
    if (!RetrySource(status)) co_return status;
    Budget& main = context.cache.memory();
    Budget& budget = main.HasDeferred(status) ? main : port.tenant().memory();
    const auto waited = std::chrono::steady_clock::now() - start;
    if (budget.has_several_users()) last_shared = waited;
    if (waited > kMaxWait || waited - last_shared > kMaxWaitAlone) co_return status;
    on_refusal(status, port.tenant());
    waiter = waited < kPrecedence ? budget.CountWaiter() : Reservation();
    co_await port.strand().Sleep(kAttemptInterval);
    CO_RETURN_IF_ERROR(port.CheckWanted());
  }
}

void Resources::CountChunk(const wire::Request& request, Clock::time_point start,
                           const RealTime* covering) const {
  const Clock::time_point end = Clock::now();
  metrics.CountChunk(end - start);
  if (covering != nullptr && end - request.arrival() > covering->chunk_duration()) {
    metrics.CountLateChunk();
  }
}

}  // namespace faltung::handler
