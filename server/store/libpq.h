// libpq, loaded when a PostgreSQL store is opened. It brings 17 other libraries, and loading them
// would take a quarter of the time in which a private server starts.

#pragma once

#include <dlfcn.h>
#include <libpq-fe.h>

namespace faltung::store {

// Null if the library is not installed.
inline void* Libpq() {
  static void* const library = dlopen("libpq.so.5", RTLD_LAZY);
  return library;
}

// Stands in for a function of libpq, as in FALTUNG_PQ(status)(connection) for PQstatus.
#define FALTUNG_PQ(name)                                                   \
  ([] {                                                                    \
    static const auto function =                                           \
        reinterpret_cast<decltype(&PQ##name)>(dlsym(Libpq(), "PQ" #name)); \
    return function;                                                       \
  }())

}  // namespace faltung::store
