#include "server/options.h"

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_join.h>
#include <absl/strings/str_replace.h>
#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <utility>
#include <vector>

#include "server/access/address.h"
#include "server/base/process_limits.h"
#include "version/version.h"

namespace faltung {
namespace {

constexpr int kUsageError = 2;
// The rest is for the kernel, for other work, and for the errors of the estimates.
constexpr double kRealTimeShare = 0.6;
constexpr int64_t kMostBytes = int64_t{1} << 56;

constexpr const char* kFooter = R"(Examples:
  faltung-server
  faltung-server --listen 127.0.0.1:0 --store /tmp/filters.db
  faltung-server --listen 0.0.0.0:50051 --token-file tokens --tls-cert tls.crt --tls-key tls.key
  FALTUNG_MAX_STREAMS=100 faltung-server --metrics-listen 127.0.0.1:9464 --log-format json

It prints the addresses that it listens on, and logs to standard error. SIGHUP reloads the tokens
and the TLS files. SIGTERM and SIGINT let open streams finish, and a second one does not.)";

std::string CheckHostPort(const std::string& address) {
  return access::ParseHostPort(address) ? "" : address + " is not HOST:PORT";
}

std::string CheckAddress(const std::string& address) {
  const bool is_valid = access::IsUnixSocket(address) || access::ParseHostPort(address);
  return is_valid ? "" : address + " is neither HOST:PORT nor unix:PATH";
}

std::string CheckMode(const std::string& digits) {
  const bool has_three = digits.size() == 3 || (digits.size() == 4 && digits.front() == '0');
  const bool is_valid = has_three && digits.find_first_not_of("01234567") == std::string::npos;
  return is_valid ? "" : digits + " is not three octal digits, such as 660";
}

// An empty name, as from a shell variable that is not set, must not turn protection off or pick
// another store.
std::string CheckPath(const std::string& path) { return path.empty() ? "the name is empty" : ""; }

// The same for the environment, where CLI11 takes an empty variable for none.
void CheckPathVariables(const CLI::App& app) {
  for (const char* flag :
       {"--store", "--token-file", "--tls-cert", "--tls-key", "--tls-client-ca"}) {
    const CLI::Option* option = app.get_option(flag);
    if (option->empty() && std::getenv(option->get_envname().c_str()) != nullptr) {
      throw CLI::ValidationError(option->get_envname(), "it is empty; give it a name, or unset it");
    }
  }
}

// Adds flags to one group of the help. Each also reads FALTUNG_<FLAG> from the environment.
struct Flags {
  CLI::Option* Adopt(CLI::Option* option) const {
    const std::string name = absl::AsciiStrToUpper(option->get_lnames().front());
    return option->envname("FALTUNG_" + absl::StrReplaceAll(name, {{"-", "_"}}))->group(group);
  }

  template <typename T>
  CLI::Option* Add(const std::string& flag, T& value, const std::string& type,
                   const std::string& help) const {
    return Adopt(app.add_option("--" + flag, value, help))->type_name(type)->capture_default_str();
  }

  CLI::Option* AddFile(const std::string& flag, std::string& path, const std::string& help) const {
    return Add(flag, path, "FILE", help)->check(CheckPath);
  }

  // The words are those of an enum, in its order.
  template <typename T>
  void AddChoice(const std::string& flag, T& value, const std::vector<std::string>& words,
                 const std::string& help) const {
    const auto set = [&value, words](const std::string& word) {
      value = static_cast<T>(std::find(words.begin(), words.end(), word) - words.begin());
    };
    Adopt(app.add_option_function<std::string>("--" + flag, set, help))
        ->type_name(absl::StrJoin(words, "|"))
        ->check(CLI::IsMember(words).description(""));
  }

  CLI::Option* AddNumber(const std::string& flag, double& value, const std::string& type,
                         double least, const std::string& help) const {
    const auto check = [least](const std::string& text) -> std::string {
      double number = 0;
      if (absl::SimpleAtod(text, &number) && number >= least && number <= 1e6) return "";
      return fmt::format("{} is not from {:g} to 1000000", text, least);
    };
    return Add(flag, value, type, help)->check(check);
  }

  void AddSeconds(const std::string& flag, double& value, double least,
                  const std::string& help) const {
    AddNumber(flag, value, "SECONDS", least, help);
  }

  template <typename T>
  void AddCount(const std::string& flag, T& value, int64_t most, const std::string& help) const {
    Add(flag, value, "N", help)->check(CLI::Range(int64_t{1}, most).description(""));
  }

  void AddBytes(const std::string& flag, int64_t& value, int64_t most,
                const std::string& help) const {
    Add(flag, value, "BYTES", help + "; KiB, MiB or GiB may follow")
        ->transform(CLI::AsSizeValue(true).description(""))
        ->check(CLI::Range(int64_t{0}, most).description(""));
  }

  CLI::App& app;
  std::string group;
};

void AddAccess(const Flags& flags, Options& options) {
  access::TlsFiles& tls = options.server.tls;
  flags.AddFile("token-file", options.server.token_file,
                "Lines of 'admin TOKEN' or 'stream TOKEN', which may go on with name=NAME, "
                "max-streams=N, max-memory-bytes=BYTES and real-time-cores=N");
  CLI::Option* certificate =
      flags.AddFile("tls-cert", tls.certificate, "Use TLS, with this PEM certificate chain");
  certificate->needs(flags.AddFile("tls-key", tls.key, "Its PEM private key")->needs(certificate));
  flags
      .AddFile("tls-client-ca", tls.client_ca, "Take only clients with a certificate from this CA")
      ->needs(certificate);
  const auto set_mode = [&options](const std::string& digits) {
    options.server.socket_mode = std::stoi(digits, nullptr, 8);
  };
  flags
      .Adopt(flags.app.add_option_function<std::string>(
          "--socket-mode", set_mode, "The permissions of unix:PATH, such as 660"))
      ->type_name("OCTAL")
      ->check(CheckMode);
  flags.Adopt(
      flags.app.add_flag("--allow-anonymous", options.allow_anonymous,
                         "Listen beyond loopback with neither tokens nor client certificates"));
}

void AddLimits(const Flags& flags, Options& options) {
  constexpr int64_t kMost = int64_t{1} << 30;
  filter::FilterLimits& filter = options.server.filter_limits;
  session::StreamLimits& stream = options.server.stream_limits;
  flags.AddCount("max-streams", options.server.max_streams, kMost, "Open streams");
  flags.AddCount("max-filter-calls", options.server.max_filter_calls, kMost,
                 "Open calls about filters");
  flags.AddBytes("max-memory-bytes", options.max_memory_bytes, kMostBytes,
                 "Streams, uploads and spectra; by default half of the container or machine");
  flags
      .AddNumber("real-time-cores", options.server.real_time_cores, "N", 0,
                 "CPU that real-time streams can reserve; by default 0.6 of the usable cores")
      ->default_str("");
  flags.AddSeconds("idle-seconds", options.server.idle_seconds, 0.01,
                   "A call with nothing read or written");
  flags.AddCount("max-channels", filter.max_channels, session::kMaxChannels,
                 "Channels of a stream, in and out");
  flags.AddCount("max-taps", filter.max_taps, kMost, "Taps per channel of a filter");
  flags.AddCount("max-filter-values", filter.max_values, kMost, "Taps times channels of a filter");
  flags.AddCount("max-fade-frames", stream.max_fade_frames, kMost, "A switch's fade_frame_count");
  flags.AddCount("max-history-frames", stream.max_history_frames, kMost,
                 "A stream's history_frame_count");
  flags.AddCount("max-window-per-hop", stream.max_window_per_hop, kMost,
                 "Framing: window_size / hop_size");
  flags.AddCount("max-fft-per-hop", stream.max_fft_per_hop, kMost, "Framing: fft_size / hop_size");
  flags.AddCount("max-fft-size", stream.max_fft_size, kMost, "Framing: fft_size");
  flags.AddCount("max-filters", options.store_limits.max_filters, kMost, "Stored filters");
  flags.AddBytes("max-store-bytes", options.store_limits.max_bytes, kMostBytes, "Stored taps");
  flags.AddBytes("max-message-bytes", options.server.max_message_bytes, kMost, "A request message");
}

}  // namespace

std::variant<Options, int> ParseOptions(int argc, const char* const* argv) {
  constexpr int kMaxThreads = 1024;
  Options options;
  options.server.version = Version();
  const double cores = CoreLimit();
  options.server.threads = static_cast<int>(std::ceil(cores));
  options.max_memory_bytes = MemoryLimit() / 2;

  CLI::App app("Keeps FIR filters, and convolves gRPC streams with them.", "faltung-server");
  app.set_version_flag("--version", VersionLine("faltung-server"));
  app.footer(kFooter);
  app.option_defaults()->take_last();
  const Flags flags = {app, "Options"};
  flags
      .Add("listen", options.server.listen, "ADDRESS",
           "HOST:PORT, unix:PATH or unix-abstract:NAME; port 0 picks one")
      ->check(CheckAddress);
  CLI::Option* store = flags
                           .Add("store", options.store, "STORE",
                                "An SQLite file, postgresql://... or host=... dbname=...; by "
                                "default $XDG_DATA_HOME/faltung/filters.db")
                           ->check(CheckPath);
  flags
      .Adopt(app.add_flag("--store-in-memory", options.store_in_memory,
                          "Keep the filters only until the server stops"))
      ->excludes(store);
  flags.AddCount("threads", options.server.threads, kMaxThreads, "Threads that serve streams");
  flags.AddBytes("cache-bytes", options.cache_bytes, kMostBytes,
                 "Memory for taps and spectra that are kept for later streams");
  flags
      .Add("metrics-listen", options.metrics_listen, "HOST:PORT",
           "Serve /metrics, /healthz and /readyz over HTTP")
      ->check(CheckHostPort);
  flags.AddSeconds("drain-seconds", options.drain_seconds, 0,
                   "How long open calls may go on after SIGTERM");
  flags.AddSeconds("keepalive-seconds", options.server.keepalive_seconds, 0.1,
                   "Ping a silent client after this long, and drop it after as long again");
  flags.AddChoice("log-level", options.log_level, {"info", "warning", "error", "off"},
                  "The least severe lines to log");
  flags.AddChoice("log-format", options.log_format, {"text", "json"}, "The form of a line");
  AddAccess({app, "Access"}, options);
  AddLimits({app, "Limits"}, options);

  try {
    app.parse(argc, argv);
    CheckPathVariables(app);
    if (options.server.socket_mode && !options.server.listen.starts_with("unix:")) {
      throw CLI::ValidationError("--socket-mode",
                                 "only a socket file has one; give --listen unix:PATH");
    }
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kUsageError;
  }
  if (app.count("--real-time-cores") == 0) {
    options.server.real_time_cores =
        kRealTimeShare * std::min<double>(cores, options.server.threads);
  }
  return options;
}

}  // namespace faltung
