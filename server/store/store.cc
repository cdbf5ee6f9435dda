#include "server/store/store.h"

#include <algorithm>
#include <chrono>
#include <cstring>
#include <utility>

#include "server/base/errors.h"
#include "server/dsp/memory/buffer.h"

namespace faltung::store {
namespace {

constexpr int64_t kPartBytes = int64_t{1} << 20;

// Reads of these sizes take a few milliseconds, and a few tens of milliseconds.
constexpr int64_t kShortReadBytes = int64_t{1} << 20;
constexpr int64_t kLongReadBytes = int64_t{16} << 20;
constexpr std::chrono::seconds kHang(1);

constexpr std::string_view kColumns =
    "name, revision, tap_count, channel_count, input_count, sample_rate_hz, description, "
    "create_time_us, checksum";

// Selects the rows that meet a condition, with a direction_count after the other columns. Banks
// have a table of their own, so that a running server of format version 1 never sees one.
std::string Select(std::string_view condition, Banks banks) {
  std::string filters = fmt::format("SELECT {}, CAST(0 AS bigint) FROM faltung_filters WHERE {}",
                                    kColumns, condition);
  if (banks == Banks::kLeaveOut) return filters;
  return fmt::format("{} UNION ALL SELECT {}, direction_count FROM faltung_banks WHERE {}", filters,
                     kColumns, condition);
}

std::string_view TableOf(const FilterInfo& info) {
  return info.is_bank() ? "faltung_banks" : "faltung_filters";
}

absl::Status NoSuchFilter(const std::string& name) {
  return Error(absl::StatusCode::kNotFound, "there is no filter named {}", Quote(name));
}

absl::Status Damaged(const std::string& name) {
  return Error(absl::StatusCode::kDataLoss,
               "the stored filter {} is damaged; register it again with replace set", Quote(name));
}

absl::StatusOr<FilterInfo> InfoOf(const Row& row) {
  FilterInfo info = {.name = row.Text(0),
                     .revision = row.Text(1),
                     .tap_count = row.Integer(2),
                     .channel_count = static_cast<int>(row.Integer(3)),
                     .input_count = static_cast<int>(row.Integer(4)),
                     .sample_rate_hz = row.Real(5),
                     .description = row.Text(6),
                     .create_time = filter::Timestamp(filter::Timestamp::duration(row.Integer(7))),
                     .direction_count = row.Integer(9)};
  if (ComputeChecksum(info) != row.Text(8)) return Damaged(info.name);
  return info;
}

absl::StatusOr<FilterInfo> FindIn(Statements& db, const std::string& name) {
  static const std::string kSql = Select("name = $1", Banks::kInclude);
  absl::StatusOr<FilterInfo> info = NoSuchFilter(name);
  RETURN_IF_ERROR(db.Query(kSql, {name}, [&](const Row& row) { info = InfoOf(row); }));
  return info;
}

// Whether FindIn found a row, even a damaged one.
bool Exists(const absl::StatusOr<FilterInfo>& found) {
  return found.ok() || absl::IsDataLoss(found.status());
}

// Returns the bytes of part number `part`, or none if it lies outside `bytes`.
template <typename Byte>
std::span<Byte> PartOf(std::span<Byte> bytes, int64_t part) {
  if (part < 0 || part >= dsp::CeilDiv(std::ssize(bytes), kPartBytes)) return {};
  bytes = bytes.subspan(part * kPartBytes);
  return bytes.first(std::min(kPartBytes, std::ssize(bytes)));
}

absl::StatusOr<bool> HoldsTaps(Statements& db, const std::string& name, const dsp::Taps& taps) {
  const Blob bytes = std::as_bytes(std::span(taps.values));
  int64_t equal_bytes = 0;
  const auto compare = [&](const Row& row) {
    const Blob part = PartOf(bytes, row.Integer(0));
    const Blob stored = row.Bytes(1);
    if (!part.empty() && part.size() == stored.size() &&
        std::memcmp(part.data(), stored.data(), part.size()) == 0) {
      equal_bytes += std::ssize(part);
    }
  };
  RETURN_IF_ERROR(
      db.Query("SELECT part, data FROM faltung_tap_parts WHERE name = $1", {name}, compare));
  return equal_bytes == taps.bytes();
}

absl::Status Remove(Statements& db, const std::string& name) {
  RETURN_IF_ERROR(db.Execute(
      "UPDATE faltung_totals SET filter_count = filter_count - 1, tap_bytes = tap_bytes - "
      "(SELECT coalesce(sum(length(data)), 0) FROM faltung_tap_parts WHERE name = $1)",
      {name}));
  RETURN_IF_ERROR(db.Execute("DELETE FROM faltung_tap_parts WHERE name = $1", {name}));
  RETURN_IF_ERROR(db.Execute("DELETE FROM faltung_banks WHERE name = $1", {name}));
  return db.Execute("DELETE FROM faltung_filters WHERE name = $1", {name});
}

absl::Status CheckQuota(Statements& db, const StoreLimits& limits) {
  ASSIGN_OR_RETURN(const int64_t count, db.QueryInteger("SELECT filter_count FROM faltung_totals"));
  if (count > limits.max_filters) {
    return Error(absl::StatusCode::kResourceExhausted,
                 "this would be filter number {}; this server stores at most {} (--max-filters), "
                 "so delete one first",
                 count, limits.max_filters);
  }
  ASSIGN_OR_RETURN(const int64_t bytes, db.QueryInteger("SELECT tap_bytes FROM faltung_totals"));
  if (bytes > limits.max_bytes) {
    return Error(absl::StatusCode::kResourceExhausted,
                 "the stored taps would take {} bytes; this server allows {} (--max-store-bytes), "
                 "so delete a filter first",
                 bytes, limits.max_bytes);
  }
  return absl::OkStatus();
}

absl::Status Insert(Statements& db, const FilterInfo& info, const dsp::Taps& taps,
                    const StoreLimits& limits) {
  RETURN_IF_ERROR(db.Execute(
      "UPDATE faltung_totals SET filter_count = filter_count + 1, tap_bytes = tap_bytes + $1",
      {taps.bytes()}));
  RETURN_IF_ERROR(CheckQuota(db, limits));
  RETURN_IF_ERROR(db.Execute(
      fmt::format("INSERT INTO {} ({}) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)", TableOf(info),
                  kColumns),
      {info.name, info.revision, info.tap_count, int64_t{info.channel_count},
       int64_t{info.input_count}, info.sample_rate_hz, std::as_bytes(std::span(info.description)),
       int64_t{info.create_time.time_since_epoch().count()}, ComputeChecksum(info)}));
  if (info.is_bank()) {
    RETURN_IF_ERROR(db.Execute("UPDATE faltung_banks SET direction_count = $1 WHERE name = $2",
                               {info.direction_count, info.name}));
  }
  const Blob bytes = std::as_bytes(std::span(taps.values));
  for (int64_t part = 0; !PartOf(bytes, part).empty(); ++part) {
    RETURN_IF_ERROR(
        db.Execute("INSERT INTO faltung_tap_parts (name, part, data) VALUES ($1, $2, $3)",
                   {info.name, part, PartOf(bytes, part)}));
  }
  return absl::OkStatus();
}

absl::StatusOr<FilterInfo> PutIn(Statements& db, FilterInfo info, const dsp::Taps& taps,
                                 IfTaken if_taken, const StoreLimits& limits) {
  const absl::StatusOr<FilterInfo> holder = FindIn(db, info.name);
  if (!absl::IsNotFound(holder.status())) {
    if (!Exists(holder)) return holder.status();
    const bool is_same = holder.ok() && holder->revision == info.revision;
    if (is_same) info.create_time = holder->create_time;
    if (if_taken == IfTaken::kRefuse) {
      RETURN_IF_ERROR(holder.status());
      if (!is_same) {
        return Error(absl::StatusCode::kAlreadyExists,
                     "the filter {} exists with other content (revision {}); set replace, or "
                     "choose another name",
                     Quote(info.name), holder->revision);
      }
      info = *holder;
      ASSIGN_OR_RETURN(const bool is_intact, HoldsTaps(db, info.name, taps));
      if (is_intact) return info;
    }
    RETURN_IF_ERROR(Remove(db, info.name));
  }
  RETURN_IF_ERROR(Insert(db, info, taps, limits));
  return info;
}

}  // namespace

Store::Store(std::unique_ptr<Database> database, const StoreLimits& limits)
    : database_(std::move(database)), limits_(limits) {}

Task<> Store::Outage::UnlessFailedSince(int64_t seen, absl::FunctionRef<absl::Status()> use) {
  if (const std::lock_guard lock(mutex_); failure_count_ != seen) co_return last_failure_;
  const WorkerPool::Blocking blocking;
  const absl::Status status = use();
  if (absl::IsUnavailable(status)) {
    const std::lock_guard lock(mutex_);
    last_failure_ = status;
    ++failure_count_;
  }
  co_return status;
}

Task<> Store::Read(Database::Body body, int64_t bytes) {
  const auto use = [&] {
    const auto start = std::chrono::steady_clock::now();
    absl::Status status = database_->Read(body);
    is_hanging_ = absl::IsUnavailable(status) && std::chrono::steady_clock::now() - start > kHang;
    return status;
  };
  Task<> read = reads_.Run(read_outage_.UnlessFailedSince(read_outage_.failure_count(), use));
  if (bytes <= kShortReadBytes) co_return co_await read;
  Task<> long_read = long_reads_.Run(std::move(read));
  if (bytes <= kLongReadBytes) co_return co_await long_read;
  co_return co_await longest_reads_.Run(std::move(long_read));
}

Task<> Store::Write(Database::Body body) {
  const auto use = [&] { return database_->Write(body); };
  co_return co_await writes_.Run(
      write_outage_.UnlessFailedSince(write_outage_.failure_count(), use));
}

Task<FilterInfo> Store::Put(const FilterInfo& info, const dsp::Taps& taps, IfTaken if_taken) {
  absl::StatusOr<FilterInfo> stored;
  CO_RETURN_IF_ERROR(co_await Write([&](Statements& db) {
    stored = PutIn(db, info, taps, if_taken, limits_);
    return stored.status();
  }));
  co_return stored;
}

Task<FilterInfo> Store::Find(std::string name) {
  absl::StatusOr<FilterInfo> info;
  CO_RETURN_IF_ERROR(co_await Read([&](Statements& db) {
    info = FindIn(db, name);
    return info.status();
  }));
  co_return info;
}

Task<> Store::Delete(std::string name) {
  co_return co_await Write([&](Statements& db) {
    const absl::StatusOr<FilterInfo> holder = FindIn(db, name);
    return Exists(holder) ? Remove(db, name) : holder.status();
  });
}

Task<dsp::Taps> Store::LoadTaps(const FilterInfo& info) {
  dsp::Taps taps = {std::vector<double>(info.value_count()), info.channel_count};
  bool is_current = false;
  // The parts may come in any order, which saves the database from sorting them.
  const auto copy = [&](const Row& row) {
    is_current = true;
    const auto part = PartOf(std::as_writable_bytes(std::span(taps.values)), row.Integer(0));
    const Blob stored = row.Bytes(1);
    std::copy_n(stored.begin(), std::min(part.size(), stored.size()), part.begin());
  };
  const auto load = [&](Statements& db) {
    is_current = false;
    return db.Query(
        fmt::format("SELECT part, data FROM {} LEFT JOIN faltung_tap_parts USING (name) "
                    "WHERE name = $1 AND revision = $2",
                    TableOf(info)),
        {info.name, info.revision}, copy);
  };
  CO_RETURN_IF_ERROR(co_await Read(load, taps.bytes()));
  if (!is_current) {
    co_return Error(absl::StatusCode::kAborted, "the filter {} changed while it was being loaded",
                    Quote(info.name));
  }
  if (ComputeRevision(info, taps) != info.revision) co_return Damaged(info.name);
  taps.CountSilentChannels();
  co_return std::move(taps);
}

Task<std::vector<FilterInfo>> Store::List(std::string after, int64_t limit, Banks banks) {
  std::vector<FilterInfo> filters;
  const auto add = [&](const Row& row) {
    absl::StatusOr<FilterInfo> info = InfoOf(row);
    // A name that is not UTF-8 would make the whole page fail to parse.
    filters.push_back(info.ok() ? *std::move(info)
                                : FilterInfo{.name = absl::CHexEscape(row.Text(0)),
                                             .description = std::string(info.status().message())});
  };
  const auto list = [&](Statements& db) {
    filters.clear();
    return db.Query(Select("name > $1", banks) + " ORDER BY name LIMIT $2", {after, limit}, add);
  };
  CO_RETURN_IF_ERROR(co_await Read(list));
  co_return std::move(filters);
}

Task<StoreTotals> Store::Totals() {
  StoreTotals totals;
  const auto count = [&](Statements& db) {
    // The third column makes this fail whenever Find would, as when its table is locked.
    return db.Query(
        "SELECT filter_count, tap_bytes, (SELECT name FROM faltung_filters LIMIT 1) "
        "FROM faltung_totals",
        {}, [&](const Row& row) {
          totals = {row.Integer(0), row.Integer(1)};
        });
  };
  CO_RETURN_IF_ERROR(co_await Read(count));
  co_return totals;
}

}  // namespace faltung::store
