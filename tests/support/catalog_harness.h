// A StreamHarness whose filters are in a real store, for tests of the catalog and of whole servers.

#pragma once

#include <string>
#include <utility>

#include "server/catalog/catalog.h"
#include "server/store/sqlite.h"
#include "tests/support/stream_harness.h"
#include "tests/support/temporary_folder.h"

namespace faltung::testing {

class CatalogHarness : public StreamHarness {
 public:
  using StreamHarness::StreamHarness;

  catalog::Catalog& catalog() { return catalog_; }

  filter::FilterInfo Add(const filter::FilterInfo& fields, const Signal& taps) override {
    return Must(catalog_.Register(Must(Build(fields, taps, filter::Retention::kKeep)),
                                  store::IfTaken::kReplace));
  }
  Task<filter::LoadedFilter> Load(std::string reference, Payer payer) override {
    return catalog_.Resolve(std::move(reference), payer);
  }

 private:
  TemporaryFolder folder_;
  catalog::Catalog catalog_{Must(store::OpenSqlite(folder_ / "filters.db")), {}, cache()};
};

}  // namespace faltung::testing
