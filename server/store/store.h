// Where filters are kept. A change is durable and seen by all later calls once it has returned.
// Whatever is read is checked first, so damage is DATA_LOSS for that filter alone.
//
// Any coroutine on a pool may call a Store. At most four reads and one write use the database at a
// time, and each blocks its thread. Other callers are suspended, and hold no thread.

#pragma once

#include <absl/functional/function_ref.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "server/base/task.h"
#include "server/base/waiting.h"
#include "server/filter/info.h"
#include "server/store/database.h"

namespace faltung::store {

using filter::FilterInfo;

// What Put does if another filter already has the name.
enum class IfTaken { kRefuse, kReplace };

// Whether a listing has the banks too.
enum class Banks { kLeaveOut, kInclude };

struct StoreLimits {
  int64_t max_filters = 100'000;
  int64_t max_bytes = int64_t{16} << 30;  // Of taps.
};

struct StoreTotals {
  int64_t filters = 0;
  int64_t bytes = 0;  // Of taps.
};

class Store {
 public:
  explicit Store(std::unique_ptr<Database> database, const StoreLimits& limits = {});

  const StoreLimits& limits() const { return limits_; }

  // Stores a filter, whole or not at all, and returns the filter as stored. If the name already has
  // this revision, that is no conflict: the filter keeps its create_time, keeps its description
  // unless `if_taken` is kReplace, and has its taps repaired if they were damaged.
  Task<FilterInfo> Put(const FilterInfo& info, const dsp::Taps& taps, IfTaken if_taken);

  // These two give NOT_FOUND for a name that is not in use.
  Task<FilterInfo> Find(std::string name);
  Task<> Delete(std::string name);

  // Reads the taps of a filter that Find returned. ABORTED means that the filter has been replaced
  // or deleted since.
  Task<dsp::Taps> LoadTaps(const FilterInfo& info);

  // Returns up to `limit` filters whose names come after `after`, in byte order. A filter whose
  // fields are damaged has only its name, and a description that says so.
  Task<std::vector<FilterInfo>> List(std::string after, int64_t limit, Banks banks);

  Task<StoreTotals> Totals();

  bool is_remote() const { return database_->is_remote(); }
  // See Database::Generation. While this number stays the same, so do all of the store's answers.
  std::optional<int64_t> Generation() { return database_->Generation(); }

  // Whether the last read failed, and took long to do so. The next one probably will too.
  bool is_hanging() const { return is_hanging_; }

 private:
  // Passes one UNAVAILABLE on to all callers that were already waiting for the database. If each
  // had to time out in turn, the last would wait for minutes.
  class Outage {
   public:
    int64_t failure_count() const { return failure_count_; }
    // Runs `use`. But if the database has failed since failure_count() was `seen`, returns that
    // failure instead.
    Task<> UnlessFailedSince(int64_t seen, absl::FunctionRef<absl::Status()> use);

   private:
    std::mutex mutex_;
    std::atomic<int64_t> failure_count_ = 0;
    absl::Status last_failure_;
  };

  // `bytes` is roughly how much `body` reads.
  Task<> Read(Database::Body body, int64_t bytes = 0);
  Task<> Write(Database::Body body);

  std::unique_ptr<Database> database_;
  StoreLimits limits_;
  // Every read holds reads_. A long read also holds long_reads_, and the longest hold all three. So
  // one slot is always left for shorter reads.
  Semaphore reads_{4};
  Semaphore long_reads_{3};
  Semaphore longest_reads_{2};
  Semaphore writes_{1};
  Outage read_outage_;
  Outage write_outage_;
  std::atomic<bool> is_hanging_ = false;
};

}  // namespace faltung::store
