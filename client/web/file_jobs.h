// Answers a request by running the faltung command, so that the web has all of its readers, writers
// and plots, and no parser of files runs in the gateway. Each job has a temporary folder and a
// process that cli/confinement.h confines to it. Any thread may run a job.
//
// The upload is stored whole before the command starts, and the result before it is sent. So a slow
// visitor holds no stream of the server, and a failure always comes before the response begins.

#pragma once

#include <absl/status/status.h>

#include <semaphore>
#include <string>
#include <vector>

#include "client/web/http/exchange.h"
#include "client/web/http/limits.h"

namespace faltung::web {

// The name by which a command finds the request's body.
inline constexpr const char* kUpload = "upload";

struct FileJob {
  std::vector<std::string> arguments;
  std::string token;
  bool has_upload = false;
};

class FileJobs {
 public:
  // `connection` are the command's flags for reaching the server.
  FileJobs(std::vector<std::string> connection, const Limits& limits)
      : connection_(std::move(connection)),
        limits_(limits),
        upload_places_(limits.max_jobs),
        other_places_(limits.max_jobs) {}

  // Returns what the command has printed, and adds its notices to the response's headers.
  absl::StatusOr<std::string> Run(Exchange& exchange, const FileJob& job);

  // Responds with the file of this name that the command has written.
  absl::Status RunAndSend(Exchange& exchange, const FileJob& job, const std::string& result);

 private:
  class Place;

  absl::StatusOr<std::string> RunIn(Place& place, Exchange& exchange, const FileJob& job);

  const std::vector<std::string> connection_;
  const Limits& limits_;
  // Uploads can be slow, so they cannot take the places of plots and downloads.
  std::counting_semaphore<> upload_places_;
  std::counting_semaphore<> other_places_;
};

}  // namespace faltung::web
