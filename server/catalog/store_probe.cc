#include "server/catalog/store_probe.h"

#include <chrono>
#include <memory>

#include "server/base/waiting.h"

namespace faltung::catalog {

StoreProbe::~StoreProbe() {
  if (answer_.valid()) answer_.wait();
}

StoreProbe::Answer StoreProbe::Ask() {
  const std::lock_guard lock(mutex_);
  if (!answer_.valid() || answer_.wait_for(std::chrono::seconds(0)) == std::future_status::ready) {
    using Question = std::packaged_task<absl::StatusOr<store::StoreTotals>()>;
    const auto question =
        std::make_shared<Question>([this] { return RunBlocking(store_.Totals()); });
    answer_ = question->get_future();
    pool_.Post([question] { (*question)(); });
  }
  return answer_;
}

}  // namespace faltung::catalog
