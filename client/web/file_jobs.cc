#include "client/web/file_jobs.h"

#include <absl/strings/match.h>
#include <fcntl.h>
#include <re2/re2.h>

#include <array>
#include <cstdlib>
#include <filesystem>

#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"
#include "client/common/subprocess.h"
#include "client/web/assets.h"
#include "client/web/http/errors.h"
#include "client/web/job_report.h"

namespace faltung::web {
namespace {

// The most that is read of a command's standard output, and of its standard error.
constexpr size_t kMaxPrintedBytes = 16 << 20;

// The gateway's environment may hold secrets, so a job gets only what programs and gRPC need.
bool SuitsJob(std::string_view variable) {
  static const RE2 kNames(
      R"(^(PATH|LD_LIBRARY_PATH|GRPC_\w+|SSL_CERT_\w+|\w+_proxy|\w+SAN_OPTIONS)=)");
  return RE2::PartialMatch(std::string(variable), kNames);
}

absl::Status StoreUpload(Exchange& exchange, const std::string& path, int64_t max_bytes) {
  if (absl::StartsWithIgnoreCase(exchange.header("Content-Type"), "multipart/"))
    return BadInput("the body must be the file itself, as with curl --data-binary, and not a form");
  const InputFile file(open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600), "the upload");
  if (file.descriptor() < 0) return SystemError("store", file.name(), errno);
  // curl -d sends this type and removes line ends, so the lines 1, 2 and 3 become the one tap 123.
  bool may_be_joined = exchange.header("Content-Type") == "application/x-www-form-urlencoded";
  RETURN_IF_ERROR(exchange.ReadBody(max_bytes, [&](std::string_view piece) {
    may_be_joined = may_be_joined && piece.find_first_of("\r\n") == std::string_view::npos;
    return WriteAll(file.descriptor(), file.name(), std::as_bytes(std::span(piece)));
  }));
  if (may_be_joined) {
    exchange.response_headers().insert(
        "Faltung-Notice",
        R"("warning: the upload has no line ends; curl -d removes them, unlike --data-binary")");
  }
  return absl::OkStatus();
}

// Reads the command's output until that ends, the time is up or the visitor leaves.
absl::StatusOr<std::string> ReadPrinted(InputFile& output, Socket& visitor, double seconds) {
  const Clock::time_point deadline = SecondsFromNow(seconds);
  std::string printed;
  for (std::array<char, 16 << 10> piece{}; printed.size() <= kMaxPrintedBytes;) {
    const absl::Status status = visitor.AwaitOther(output.descriptor(), deadline);
    if (absl::IsDeadlineExceeded(status))
      return TooLarge(fmt::format("the job has taken the {} seconds that are allowed", seconds));
    RETURN_IF_ERROR(status);
    ASSIGN_OR_RETURN(const size_t count, output.ReadSome(std::as_writable_bytes(std::span(piece))));
    if (count == 0) return printed;
    printed.append(piece.data(), count);
  }
  return TooLarge("the job's answer is too large");
}

}  // namespace

// One of the limited places for a job, with its folder.
class FileJobs::Place {
 public:
  Place(FileJobs& jobs, const FileJob& job)
      : jobs_(jobs),
        places_(job.has_upload ? jobs.upload_places_ : jobs.other_places_),
        is_taken_(places_.try_acquire()) {}
  Place(const Place&) = delete;
  Place& operator=(const Place&) = delete;

  ~Place() {
    RemoveFolder();
    if (is_taken_) places_.release();
  }

  absl::Status MakeFolder() {
    if (!is_taken_)
      return Overloaded("the gateway has its " + Count(jobs_.limits_.max_jobs, "job"));
    std::string path = FolderForTemporaryFiles() + "/faltung-web-XXXXXX";
    if (mkdtemp(path.data()) == nullptr) return SystemError("create", "a temporary folder", errno);
    folder_ = path;
    return absl::OkStatus();
  }

  void RemoveFolder() {
    std::error_code error;
    if (!folder_.empty()) std::filesystem::remove_all(std::exchange(folder_, {}), error);
  }

  const std::filesystem::path& folder() const { return folder_; }

 private:
  FileJobs& jobs_;
  std::counting_semaphore<>& places_;
  const bool is_taken_;
  std::filesystem::path folder_;
};

absl::StatusOr<std::string> FileJobs::Run(Exchange& exchange, const FileJob& job) {
  Place place(*this, job);
  return RunIn(place, exchange, job);
}

absl::Status FileJobs::RunAndSend(Exchange& exchange, const FileJob& job,
                                  const std::string& result) {
  Place place(*this, job);
  RETURN_IF_ERROR(RunIn(place, exchange, job).status());
  const auto keep = [&](const std::string& name) {
    constexpr int kFlags = O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
    return InputFile(open((place.folder() / name).c_str(), kFlags), name);
  };
  // Freeing a large upload takes a while. Keeping it open puts that off until after the response.
  const InputFile upload = keep(kUpload);
  const InputFile file = keep(result);
  place.RemoveFolder();
  if (!file.bytes_left()) return absl::InternalError("the job has left no result");
  return exchange.RespondWithFile(MediaTypeOf(result), file.descriptor(), *file.bytes_left());
}

absl::StatusOr<std::string> FileJobs::RunIn(Place& place, Exchange& exchange, const FileJob& job) {
  RETURN_IF_ERROR(exchange.CheckBodySize(limits_.max_body_bytes));
  RETURN_IF_ERROR(place.MakeFolder());
  if (job.has_upload)
    RETURN_IF_ERROR(StoreUpload(exchange, place.folder() / kUpload, limits_.max_body_bytes));

  std::vector<std::string> command = {FindOwnProgram("faltung"),
                                      fmt::format("--confine={}", limits_.max_output_bytes)};
  command.insert(command.end(), connection_.begin(), connection_.end());
  command.insert(command.end(), job.arguments.begin(), job.arguments.end());
  ASSIGN_OR_RETURN(const int errors, CreateScratchFile(place.folder()));
  InputFile messages(errors, "the job's messages");
  // The job reads no standard input, so this empty file replaces the gateway's.
  const auto process =
      Subprocess::Start(command, {.input = errors,
                                  .errors = errors,
                                  .passes_variable = SuitsJob,
                                  .more_variables = {"TMPDIR=.", "FALTUNG_TOKEN=" + job.token},
                                  .folder = place.folder()});
  if (!process.ok()) return absl::InternalError(process.status().message());
  ASSIGN_OR_RETURN(std::string printed,
                   ReadPrinted((*process)->output(), exchange.socket(), limits_.job_seconds));
  const bool has_succeeded = (*process)->Wait();

  messages.SeekTo(0);
  ASSIGN_OR_RETURN(const std::string_view lines, messages.Peek(kMaxPrintedBytes));
  const JobReport report = ParseJobReport(std::string(lines));
  for (const std::string& notice : report.notices)
    exchange.response_headers().insert("Faltung-Notice", notice);
  if (has_succeeded) return printed;
  if (absl::IsOutOfRange(report.error))
    return TooLarge("the job has reached a limit of the gateway: " + MessageOf(report.error));
  RETURN_IF_ERROR(report.error);
  return job.has_upload ? BadInput("the upload is damaged, or takes too much memory to read")
                        : absl::InternalError("the job has crashed");
}

}  // namespace faltung::web
