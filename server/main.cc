// faltung-server: wires the store, the cache, the catalog and the servers together, and handles
// signals.

#include <chrono>
#include <csignal>
#include <cstdlib>
#include <iostream>

#include "server/access/address.h"
#include "server/base/errors.h"
#include "server/base/log.h"
#include "server/catalog/catalog.h"
#include "server/monitoring/http_probes.h"
#include "server/options.h"
#include "server/process.h"
#include "server/rpc/library_log.h"
#include "server/server.h"
#include "server/store/location.h"
#include "version/version.h"

namespace faltung {
namespace {

// A large job may take seconds, so a short one shares the cores with it rather than waiting. More
// threads would together outweigh the event loop, in spite of their low priority.
constexpr int kLargeJobsPerThread = 4;

absl::Status CheckAccess(const Options& options) {
  const ServerOptions& server = options.server;
  if (options.allow_anonymous || !server.token_file.empty() || !server.tls.client_ca.empty() ||
      access::IsLocal(server.listen)) {
    return absl::OkStatus();
  }
  return Invalid(
      "{} is not a loopback address, so anyone who can reach it could change filters; give "
      "--token-file or --tls-client-ca, or else --allow-anonymous",
      server.listen);
}

void LogReload(std::string_view what, const absl::Status& status) {
  if (status.ok()) {
    Log(LogLevel::kInfo, fmt::format("reloaded the {}", what));
  } else {
    Log(LogLevel::kError,
        fmt::format("keeping the old {}: {}", what, std::string(status.message())));
  }
}

// Waits for a signal, and reloads the files on SIGHUP. True means that the server is to stop.
bool WaitForStop(Server& server, const Options& options, std::chrono::milliseconds at_most) {
  const std::optional<int> signal = WaitForSignal(at_most);
  if (signal != SIGHUP) return signal.has_value();
  if (!options.server.tls.certificate.empty())
    LogReload("certificates", server.ReloadCertificates());
  if (!options.server.token_file.empty()) LogReload("tokens", server.ReloadTokens());
  return false;
}

void Drain(Server& server, const Options& options) {
  const double seconds = options.drain_seconds;
  using std::chrono::steady_clock;
  constexpr std::chrono::milliseconds kInterval(10);
  // Time for probes to see NOT_SERVING, so that clients who reconnect are not sent here again.
  constexpr std::chrono::seconds kCloseListenerDelay(4);
  server.StartDraining();
  Log(LogLevel::kInfo,
      fmt::format("stopping; open calls have {} seconds to finish, or until the next signal",
                  seconds));
  const auto start = steady_clock::now();
  while (server.has_open_calls()) {
    const std::chrono::duration<double> elapsed = steady_clock::now() - start;
    if (elapsed.count() >= seconds || WaitForStop(server, options, kInterval)) return;
    if (elapsed >= kCloseListenerDelay) server.CloseListener();
  }
}

absl::Status Serve(const Options& options) {
  RETURN_IF_ERROR(access::CheckFree(options.server.listen));
  RETURN_IF_ERROR(CheckAccess(options));
  ASSIGN_OR_RETURN(store::OpenedDatabase store, options.store_in_memory
                                                    ? store::OpenMemoryDatabase()
                                                    : store::OpenDatabase(options.store));
  MemoryBudget memory(options.max_memory_bytes);
  WorkerPool large_pool("faltung-large", kLargeJobsPerThread * options.server.threads,
                        Priority::kLow);
  filter::Cache cache(options.cache_bytes, memory, large_pool);
  catalog::Catalog catalog(std::move(store.database), options.store_limits, cache);
  ASSIGN_OR_RETURN(const auto server, Server::Start(options.server, catalog));
  std::unique_ptr<monitoring::HttpProbes> probes;
  if (!options.metrics_listen.empty()) {
    const monitoring::HttpProbes::Callbacks callbacks = {
        .is_ready = [&] { return !server->is_draining(); },
        .metrics_text = [&] { return server->MetricsText(); }};
    ASSIGN_OR_RETURN(probes, monitoring::HttpProbes::Start(options.metrics_listen, callbacks));
  }
  Log(LogLevel::kInfo, fmt::format("faltung-server {} is listening on {}{}, with {} threads, {} "
                                   "MiB for streams and filters, and the store {}",
                                   Version(), server->address(),
                                   probes ? " (metrics on " + probes->address() + ")" : "",
                                   options.server.threads, memory.limit() >> 20, store.name));
  std::cout << server->address() << '\n' << (probes ? probes->address() + '\n' : "") << std::flush;

  MemoryTrimmer trimmer;
  do {
    trimmer.Update(memory.used());
  } while (!WaitForStop(*server, options, std::chrono::milliseconds(250)));
  Drain(*server, options);
  return absl::OkStatus();
}

int Run(const Options& options) {
  PrepareProcess(options.server.threads);
  absl::Status status;
  {
    const LogWriter writer(options.log_level, options.log_format);
    const rpc::LibraryLogCapture capture;
    status = Serve(options);
    if (!status.ok() && options.log_format == LogFormat::kJson &&
        options.log_level != LogLevel::kOff) {
      Log(LogLevel::kError, std::string(status.message()));
      return EXIT_FAILURE;
    }
  }
  if (!status.ok()) std::cerr << "faltung-server: " << status.message() << '\n';
  return status.ok() ? EXIT_SUCCESS : EXIT_FAILURE;
}

}  // namespace
}  // namespace faltung

int main(int argc, char** argv) {
  try {
    const auto parsed = faltung::ParseOptions(argc, argv);
    const auto* options = std::get_if<faltung::Options>(&parsed);
    return options != nullptr ? faltung::Run(*options) : *std::get_if<int>(&parsed);
  } catch (const std::exception& error) {
    std::cerr << "faltung-server: " << error.what() << '\n';
    return EXIT_FAILURE;
  }
}
