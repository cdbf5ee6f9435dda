// faltung-load: its command line, the filter that it tests, and the trial or the search.

#include <absl/cleanup/cleanup.h>
#include <unistd.h>

#include <atomic>
#include <random>
#include <thread>

#include "client/common/advice.h"
#include "client/common/connection_flags.h"
#include "client/common/errors.h"
#include "client/common/output_file.h"
#include "client/common/program.h"
#include "client/common/terminal.h"
#include "client/load/capacity.h"
#include "client/load/report.h"
#include "client/load/scene_signal.h"
#include "version/version.h"

namespace faltung::load {
namespace {

constexpr int kMaxStreams = 100'000;
constexpr int64_t kDefaultTaps = 48000;

struct Options {
  ConnectionFlags connection;
  Load load;
  std::string filter;
  std::optional<int64_t> tap_count;
  bool find_capacity = false;
  bool json = false;
  std::string html;
};

std::atomic<bool> stop_requested = false;

extern "C" void RequestStop(int signal) {
  stop_requested = true;
  std::signal(signal, SIG_DFL);
}

void DefineFlags(CLI::App& app, Options& options) {
  Load& load = options.load;
  load.threads = std::max(1, static_cast<int>(std::thread::hardware_concurrency()) / 4);
  app.set_version_flag("--version", VersionLine("faltung-load"));
  options.connection.AddTo(app);
  app.add_option("--filter", options.filter, "Use a registered filter, or with --scene a bank")
      ->type_name("NAME");
  app.option_defaults()->always_capture_default();
  AddCount(app, "--taps", options.tap_count, "N", 1, 1 << 25,
           "Or register one of this length, by default 48000, and remove it afterwards. With "
           "--scene, the length of a response")
      ->default_str("");
  AddCount(app, "--streams", load.streams, "N", 1, kMaxStreams, "Streams at a time");
  CLI::Option* scene = AddCount(app, "--scene", load.people, "PEOPLE", 2, 4096,
                                "Make each a scene in which so many talk, listen and move")
                           ->default_str("");
  AddCount(app, "--batch", load.batch, "STREAMS", 1, kMaxStreams,
           "Carry so many in each ConvolveMany call, rather than one in each Convolve call")
      ->default_str("")
      ->excludes(scene);
  AddCount(app, "--channels", load.channels, "N", 1, 1024, "Channels of each")->excludes(scene);
  AddHertz(app, "--rate", load.rate_hz, 1, "Frames a second of each");
  AddCount(app, "--chunk", load.chunk_frames, "FRAMES", 1, 1 << 22, "Frames in a message");
  AddNumber(app, "--duration", load.seconds, "SECONDS", 0.01,
            "The measured time, once the streams are open")
      ->check(CLI::Range(0.0, 1e8).description(""));
  app.add_flag("--real-time", load.is_real_time,
               "Reserve CPU for each stream, and count those that the server refuses");
  CLI::Option* unpaced =
      app.add_flag("--unpaced", load.is_unpaced, "Measure throughput: send as answers come");
  AddCount(app, "--in-flight", load.in_flight, "N", 1, 1024,
           "Chunks that each unpaced stream keeps under way")
      ->needs(unpaced);
  app.add_flag("--find-capacity", options.find_capacity,
               "From --streams on, search for the most with p99 within a chunk's duration")
      ->excludes(unpaced);
  AddCount(app, "--threads", load.threads, "N", 1, 1024, "Threads that drive the streams");
  AddCount(app, "--connections", load.connections, "N", 1, 1024, "Connections that they share");
  AddNumber(app, "--resume-seconds", load.resume_seconds, "SECONDS", 0,
            "How long a stream that has lost its server looks for another");
  app.add_flag("--json", options.json, "Print the results as JSON");
  app.add_option("--html", options.html, "Also write a page with charts")->type_name("FILE");
  app.footer(R"(Examples:
  faltung-load --taps 144000 --streams 100 --html report.html
  faltung-load --filter hall --streams 50 --batch 25 --find-capacity --duration 5
  faltung-load --scene 50 --filter kemar --real-time
  faltung-load --taps 4096 --streams 4 --chunk 32768 --unpaced --json

The exit status is 1 if a stream failed or any output was wrong.)");
}

Verdict Judge(const Trial& trial) {
  if (trial.kept_up()) return Verdict::kKeptUp;
  if (trial.tally.mismatches > 0) return Verdict::kEndSearch;
  // A server that refuses more streams has shown its capacity. Any other fault ends the search.
  if (const absl::Status& error = trial.tally.first_error; !error.ok()) {
    return absl::IsResourceExhausted(error) ? Verdict::kFellBehind : Verdict::kEndSearch;
  }
  const bool is_overloaded =
      trial.tally.refused > 0 || trial.tally.latency.Percentile(0.5) > trial.load.chunk_duration();
  return is_overloaded ? Verdict::kFellBehind : Verdict::kNarrowlyMissed;
}

Report Search(const Load& first, const Signal& signal) {
  Report report;
  report.capacity = FindCapacity(first.streams, kMaxStreams, [&](int streams) {
    Load load = first;
    load.streams = streams;
    load.grace_period = std::chrono::seconds(1);
    Trial trial = RunTrial(load, signal, stop_requested);
    if (stop_requested && !report.search.empty()) return Verdict::kEndSearch;
    Notify(Info("{}", DescribeAttempt(trial)));
    const Verdict verdict = stop_requested ? Verdict::kEndSearch : Judge(trial);
    const bool is_miss = verdict == Verdict::kNarrowlyMissed || verdict == Verdict::kFellBehind;
    if (!is_miss || !report.trial.kept_up()) report.trial = trial;
    trial.tally.timeline.clear();
    report.search.push_back(std::move(trial));
    return verdict;
  });
  return report;
}

absl::Status RegisterOwnFilter(const Client& client, const std::string& name,
                               const Options& options) {
  const Load& load = options.load;
  std::vector<double> taps;
  FilterOptions filter = {.channel_count = load.channels};
  if (load.is_scene()) {
    filter = MakeBank(taps);
  } else {
    taps = MakeRoomResponse(options.tap_count.value_or(kDefaultTaps), load.channels);
  }
  filter.description = "Temporary, for a load test";
  return client.RegisterFilter(name, taps, filter).status();
}

// Also sets the load's tap_count.
absl::StatusOr<std::unique_ptr<Signal>> MakeSignal(const Client& client,
                                                   const DownloadedFilter& download, bool is_own,
                                                   Load& load) {
  const v1::Filter& filter = download.filter;
  if (load.is_scene()) {
    ASSIGN_OR_RETURN(auto signal, SceneSignal::Make(client, load.scene_config(), load.people,
                                                    load.chunk_frames));
    load.tap_count = signal->tap_count();
    if (!signal->IsPlausible(is_own && load.rate_hz == filter.sample_rate_hz()))
      return absl::DataLossError("the server's output was wrong: its responses are not the bank's");
    return signal;
  }
  load.tap_count = filter.tap_count();
  RETURN_IF_ERROR(CheckChannels(filter, "each stream (--channels)", load.channels));
  if (const double hz = filter.sample_rate_hz();
      load.is_real_time && hz != 0 && hz != load.rate_hz) {
    return absl::FailedPreconditionError(fmt::format(
        "a real-time stream states its rate, which must be the filter's; add --rate {}", hz));
  }
  return std::make_unique<FilterSignal>(download, load.channels, load.chunk_frames);
}

absl::StatusOr<Report> Measure(const Client& client, const Options& options) {
  Load load = options.load;
  // `client` has already given any warning.
  load.connection.on_warning = [](const std::string&) {};

  std::string name = options.filter;
  if (name.empty()) {
    name = fmt::format("faltung-load-{}-{:08x}", getpid(), std::random_device()());
    RETURN_IF_ERROR(RegisterOwnFilter(client, name, options));
  }
  const absl::Cleanup remove_own_filter = [&] {
    if (options.filter.empty() && !client.DeleteFilter(name).ok()) {
      Notify(Warning("could not remove the filter {}", name));
    }
  };

  const absl::StatusOr<DownloadedFilter> filter = client.DownloadFilter(name, Banks::kInclude);
  RETURN_IF_ERROR(SuggestNames(filter.status(), client, name));
  load.filter = name + "@" + filter->filter.revision();
  load.tap_count = options.tap_count.value_or(0);
  ASSIGN_OR_RETURN(const std::unique_ptr<Signal> signal,
                   MakeSignal(client, *filter, options.filter.empty(), load));
  if (options.find_capacity) return Search(load, *signal);
  return Report{RunTrial(load, *signal, stop_requested)};
}

absl::Status Run(const Client& client, const Options& options) {
  if (options.tap_count && !options.filter.empty() && !options.load.is_scene())
    return BadUsage("--filter excludes --taps");
  // A path that cannot be written should not cost a whole run.
  if (!options.html.empty()) {
    RETURN_IF_ERROR(OutputFile::Create(options.html).status());
  }
  std::signal(SIGINT, RequestStop);
  std::signal(SIGTERM, RequestStop);
  ASSIGN_OR_RETURN(const Report report, Measure(client, options));

  absl::Status status = WriteTextFile("-", options.json ? ToJson(report) : ToText(report));
  if (IsClosedPipe(status)) status = absl::OkStatus();
  if (!options.html.empty()) status.Update(WriteTextFile(options.html, ToHtml(report)));
  const Tally& tally = report.trial.tally;
  if (tally.mismatches > 0) return absl::DataLossError("the server's output was wrong");
  if (tally.errors > 0) {
    return absl::UnknownError(fmt::format("{} failed; the first with {}",
                                          Count(tally.errors, "stream"),
                                          tally.first_error.ToString()));
  }
  return status;
}

}  // namespace
}  // namespace faltung::load

int main(int argc, char** argv) {
  return faltung::Main([&] {
    CLI::App app("Puts a Faltung server under load, and checks what it answers.", "faltung-load");
    faltung::load::Options options;
    faltung::load::DefineFlags(app, options);
    if (const std::optional<int> status = faltung::Parse(app, argc, argv)) return *status;
    const absl::StatusOr<faltung::ClientOptions> connection = options.connection.Read();
    if (!connection.ok()) return faltung::ReportOutcome(connection.status());
    options.load.connection = *connection;
    const faltung::Client client(*connection);
    const absl::Status status = faltung::load::Run(client, options);
    return faltung::ReportOutcome(faltung::AdviseOnConnection(status, client, *connection));
  });
}
