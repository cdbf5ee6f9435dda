find_package(fmt CONFIG REQUIRED)
find_package(nlohmann_json CONFIG REQUIRED)
find_package(spdlog CONFIG REQUIRED)

faltung_library(faltung_base
  SOURCES
    budget.cc
    cpu_budget.cc
    log.cc
    memory_budget.cc
    process_limits.cc
    task.cc
    tenant.cc
    worker_pool.cc
  LIBRARIES
    absl::cleanup absl::cord absl::inlined_vector absl::statusor absl::strings fmt::fmt
    nlohmann_json::nlohmann_json spdlog::spdlog Threads::Threads)
faltung_optimize_less(faltung_base)
