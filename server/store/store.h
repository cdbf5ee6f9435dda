// Where filters are kept. Every call may block, any thread may make it, and a change is durable
// and seen by all later calls once it has returned. Whatever is read is checked first, so damage is
// DATA_LOSS for that filter alone.

#ifndef FALTUNG_SERVER_STORE_STORE_H_
#define FALTUNG_SERVER_STORE_STORE_H_

#include <absl/status/statusor.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "server/store/database.h"
#include "server/store/filter_record.h"

namespace faltung::store {

// What to do about a filter that has the name already.
enum class IfTaken { kRefuse, kReplace };

struct StoreLimits {
  int64_t max_filters = 100'000;
  int64_t max_bytes = int64_t{16} << 30;  // Of taps.
};

class Store {
 public:
  explicit Store(std::unique_ptr<Database> database, const StoreLimits& limits = {});

  // Stores a filter, whole or not at all, and describes what the name then stands for. The same
  // revision under the same name is no conflict: it keeps its time, and its description too unless
  // it is replaced. Its taps are repaired if they were damaged.
  absl::StatusOr<FilterInfo> Put(FilterInfo info, const dsp::Taps& taps, IfTaken if_taken);

  // These two give NOT_FOUND for a name that is not in use.
  absl::StatusOr<FilterInfo> Find(const std::string& name);
  absl::Status Delete(const std::string& name);

  // For a filter from Find. ABORTED means that it has been replaced or deleted since.
  absl::StatusOr<dsp::Taps> LoadTaps(const FilterInfo& info);

  // Up to `limit` filters whose names come after `after`, in byte order. One whose fields are
  // damaged has only its name, and a description that says so.
  absl::StatusOr<std::vector<FilterInfo>> List(const std::string& after, int64_t limit);

 private:
  std::unique_ptr<Database> database_;
  StoreLimits limits_;
};

}  // namespace faltung::store

#endif  // FALTUNG_SERVER_STORE_STORE_H_
