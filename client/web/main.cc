// faltung-web: its flags, its server, and its signals.

#include <absl/strings/ascii.h>
#include <absl/strings/str_replace.h>
#include <poll.h>
#include <sys/resource.h>
#include <sys/signalfd.h>

#include <iostream>
#include <optional>

#include "client/common/connection_flags.h"
#include "client/common/input_file.h"
#include "client/common/private_server.h"
#include "client/common/program.h"
#include "client/web/gateway.h"
#include "client/web/http/listener.h"
#include "version/version.h"

namespace faltung::web {
namespace {

struct Options {
  std::string listen = "127.0.0.1:8080";
  ConnectionFlags connection;
  std::string store;
  std::vector<std::string> allowed_origins;
  bool allows_anonymous = false;
  std::string tls_cert;
  std::string tls_key;
  std::string ticket_key_file;
  Limits limits;
};

void DefineFlags(CLI::App& app, Options& options) {
  const auto add = [&](const std::string& flag, auto& value, const char* type, const char* help) {
    const std::string variable = absl::StrReplaceAll(absl::AsciiStrToUpper(flag), {{"-", "_"}});
    return app.add_option("--" + flag, value, help)
        ->type_name(type)
        ->envname("FALTUNG_WEB_" + variable);
  };
  app.set_version_flag("--version", VersionLine("faltung-web"));
  add("listen", options.listen, "HOST:PORT", "Port 0 picks a free one")->capture_default_str();
  add("store", options.store, "FILE",
      "Without --server, the gateway starts a server, by default on that program's own store");
  add("allow-origin", options.allowed_origins, "ORIGIN",
      "Let the pages of this other site in; may repeat")
      ->delimiter(',');
  app.add_flag("--allow-anonymous", options.allows_anonymous,
               "Serve beyond loopback although the server asks for no token")
      ->envname("FALTUNG_WEB_ALLOW_ANONYMOUS");
  CLI::Option* cert = add("tls-cert", options.tls_cert, "FILE", "Serve HTTPS; SIGHUP reloads it");
  cert->needs(add("tls-key", options.tls_key, "FILE", "Its private key")->needs(cert));
  add("ticket-key-file", options.ticket_key_file, "FILE",
      "16 or more secret bytes, for gateways that take each other's tickets");

  const auto add_limit = [&](const std::string& flag, auto& value, const char* type, double most,
                             const char* help) {
    return add(flag, value, type, help)
        ->check(CLI::Range(flag == "drain-seconds" ? 0 : 0.001, most).description(""))
        ->capture_default_str()
        ->group("Limits");
  };
  const auto size = CLI::AsSizeValue(/*kb_is_1000=*/false).description("");
  Limits& limits = options.limits;
  add_limit("max-connections", limits.max_connections, "N", 1e6,
            "Requests and WebSockets at a time");
  add_limit("max-jobs", limits.max_jobs, "N", 1e6,
            "Uploads at a time, and as many downloads and plots");
  add_limit("max-body-bytes", limits.max_body_bytes, "SIZE", 1e15, "Of an upload, such as 100MiB")
      ->transform(size);
  add_limit("max-output-bytes", limits.max_output_bytes, "SIZE", 1e15, "Of a job's result")
      ->transform(size);
  add_limit("job-seconds", limits.job_seconds, "SECONDS", 1e6, "For a job, after its upload");
  add_limit("timeout-seconds", limits.timeout_seconds, "SECONDS", 1e6,
            "For a client that stalls in a request, or does not read");
  add_limit("idle-seconds", limits.idle_seconds, "SECONDS", 1e6,
            "For an open stream without a message");
  add_limit("drain-seconds", limits.drain_seconds, "SECONDS", 1e6,
            "After SIGTERM, for requests and streams to finish");
  options.connection.AddTo(app, "each request");
  app.footer(R"(Examples:
  faltung-web
  faltung-web --server faltung.internal:50051 --listen 0.0.0.0:8080 \
              --allow-origin https://app.example --ticket-key-file tickets.key)");
}

absl::StatusOr<std::string> ReadTicketSecret(const std::string& path) {
  if (path.empty()) return "";
  ASSIGN_OR_RETURN(const auto file, InputFile::Open(path));
  ASSIGN_OR_RETURN(const std::string_view secret, file->Peek(4096));
  if (secret.size() >= 16) return std::string(secret);
  return BadInput("{} is too short for a key; make one with: openssl rand -hex 32", path);
}

// Why the server must ask for tokens, or nothing if it need not.
std::string WhyTokens(const Options& options, const ClientOptions& server, bool is_on_loopback) {
  if (server.tls && !server.tls->client_cert_pem.empty())
    return "its --client-cert would give every visitor a role. Give the server a --token-file";
  if (is_on_loopback || options.allows_anonymous) return "";
  return "anyone who reaches it could change filters. Give the server a --token-file, or the "
         "gateway --allow-anonymous";
}

// The signals that the main thread waits for. Make this before there are other threads.
class Signals {
 public:
  Signals() {
    sigset_t signals;
    sigemptyset(&signals);
    for (const int number : {SIGINT, SIGTERM, SIGHUP}) sigaddset(&signals, number);
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    descriptor_ = signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK);
  }

  // Returns 0 if the time is up, or if the pipe `other` has lost its writer.
  int Wait(int milliseconds, int other = -1) const {
    std::array<pollfd, 2> watched = {{{descriptor_, POLLIN}, {other, 0}}};
    while (poll(watched.data(), watched.size(), milliseconds) < 0) {
    }
    signalfd_siginfo info{};
    return read(descriptor_, &info, sizeof(info)) > 0 ? static_cast<int>(info.ssi_signo) : 0;
  }

 private:
  int descriptor_;
};

// Returns once the gateway is to stop.
absl::Status AwaitStop(const Signals& signals, const Options& options, Listener& listener,
                       const std::optional<PrivateServer>& own) {
  while (true) {
    const int signal = signals.Wait(-1, own ? own->process->output().descriptor() : -1);
    if (signal == 0) return absl::UnavailableError("the gateway's own faltung-server has ended");
    if (signal != SIGHUP) return absl::OkStatus();
    if (own) own->process->Signal(SIGHUP);
    if (options.tls_cert.empty()) continue;
    const absl::Status status = listener.UseTls(options.tls_cert, options.tls_key);
    Notify(status.ok() ? Info("reloaded the certificate")
                       : Warning("keeping the old certificate: {}", std::string(status.message())));
  }
}

void Drain(const Signals& signals, Listener& listener, double seconds) {
  const auto await_requests = [&](Clock::time_point deadline) {
    while (listener.HasRequests() && Clock::now() < deadline) {
      if (const int signal = signals.Wait(10); signal != 0 && signal != SIGHUP) return;
    }
  };
  listener.StartDraining();
  if (listener.HasRequests()) {
    Notify(
        Info("stopping; requests and streams have {} seconds to finish, or until the next signal",
             seconds));
  }
  await_requests(SecondsFromNow(seconds));
  listener.InterruptAll();
  await_requests(SecondsFromNow(2));  // Time to send them their errors.
}

// Returns only if the gateway cannot start.
absl::Status Serve(const Options& options) {
  const Signals signals;
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  ASSIGN_OR_RETURN(ClientOptions server, options.connection.Read());
  server.token.clear();
  server.on_warning = [](const std::string& warning) { NotifyOnce(Warning("{}", warning)); };
  const bool has_own_server = !options.store.empty() || !options.connection.names_server();
  Listener listener(options.limits);
  RETURN_IF_ERROR(listener.Bind(options.listen));
  if (!options.tls_cert.empty())
    RETURN_IF_ERROR(listener.UseTls(options.tls_cert, options.tls_key));
  ASSIGN_OR_RETURN(const Origins origins,
                   Origins::Make(options.allowed_origins, listener.is_on_loopback()));
  ASSIGN_OR_RETURN(const std::string secret, ReadTicketSecret(options.ticket_key_file));
  if (access(FindOwnProgram("faltung").c_str(), X_OK) != 0)
    return BadInput("the program faltung must be beside faltung-web, which reads files with it");

  std::optional<PrivateServer> own;
  std::vector<std::string> connection = options.connection.TlsArguments();
  if (has_own_server) {
    ASSIGN_OR_RETURN(own, PrivateServer::StartOnStore(options.store));
    server = {.address = own->address};
    connection.clear();
  } else if (server.address.starts_with("unix:") && server.address[5] != '/') {
    // A job has another working folder.
    server.address = "unix:" + std::filesystem::absolute(server.address.substr(5)).string();
  }
  server.resume_seconds = 30;
  connection.push_back("--server=" + server.address);

  Upstream upstream(server, WhyTokens(options, server, listener.is_on_loopback()));
  FileJobs jobs(connection, options.limits);
  Tickets tickets(secret);
  const Services services = {options.limits, upstream, jobs, tickets};
  listener.Start(std::bind_front(Answer, services, origins));
  std::cout << listener.Url() << std::endl;

  const absl::Status status = AwaitStop(signals, options, listener, own);
  Drain(signals, listener, status.ok() ? options.limits.drain_seconds : 0);
  if (own) {
    upstream.ExpectLoss();
    own->process->Signal(SIGTERM);
    own->process->Wait();
  }
  // Threads that wait for a stalled visitor or server still use these objects.
  std::_Exit(ReportOutcome(status));
}

int Run(int argc, char** argv) {
  CLI::App app("Serves Faltung to curl and to browsers: HTTP, WebSockets and a console.",
               "faltung-web");
  Options options;
  DefineFlags(app, options);
  if (const std::optional<int> exit_status = Parse(app, argc, argv)) return *exit_status;
  // FALTUNG_SERVER may be set for other commands, so only the flag contradicts --store.
  const auto is_server_flag = [](std::string_view word) { return word.starts_with("--server"); };
  if (!options.store.empty() && std::any_of(argv, argv + argc, is_server_flag))
    return ReportOutcome(BadUsage("give --server or --store, but not both"));
  return ReportOutcome(Serve(options));
}

}  // namespace
}  // namespace faltung::web

int main(int argc, char** argv) {
  return faltung::Main([&] { return faltung::web::Run(argc, argv); });
}
