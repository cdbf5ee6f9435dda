// The C++ client of a Faltung server.
//
//   faltung::Client client({.address = "127.0.0.1:50051"});
//   const std::vector<double> taps = {1, 2, 3};
//   if (auto filter = client.RegisterFilter("ramp", taps); !filter.ok()) return filter.status();
//
//   faltung::v1::StreamConfig config;
//   config.set_filter("ramp");
//   const std::vector<float> input = {3, 4, 5, 6, 5, 4};
//   absl::StatusOr<std::vector<float>> output = client.Convolve(config, input);
//
// faltung/v1/faltung.proto documents the messages and the errors. A Client is cheap to copy, copies
// share one connection, and any thread may call one. Every call blocks until it has its answer.

#pragma once

#include <absl/status/statusor.h>

#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "faltung/batch.h"
#include "faltung/scene.h"
#include "faltung/stream.h"
#include "faltung/v1/faltung.pb.h"

namespace grpc {
class Channel;
class ClientContext;
}  // namespace grpc

namespace faltung {

class Connection;

// The contents of PEM files, not their paths.
struct TlsOptions {
  std::string ca_pem;  // The CA of the server's certificate. Empty for the system's roots.
  // For a server that asks for a client certificate. Give both or neither.
  std::string client_cert_pem;
  std::string client_key_pem;
};

struct ClientOptions {
  std::string address = "127.0.0.1:50051";  // HOST:PORT or unix:PATH
  std::string token;                        // The bearer token for each call, unless empty.
  std::optional<TlsOptions> tls;
  // How long a stream that has lost its server tries to reconnect. With 0 it fails at once.
  double resume_seconds = 0;
  // Receives a warning, before any call, if the token would be sent to another host without TLS.
  // If this is empty, the warning goes to standard error.
  std::function<void(const std::string&)> on_warning;
  // Whether OpenStream too tries for `resume_seconds`, while the server is busy or away. Without
  // this, a stream that is refused only tries the server's other addresses, once each.
  bool retries_opening = false;
};

// The fields of the same names in RegisterFilterRequest.
struct FilterOptions {
  int channel_count = 1;
  int input_count = 0;
  double sample_rate_hz = 0;
  std::string description;
  bool replace = false;
  // With these the filter is a bank, and channel_count is ignored. The taps are then one response
  // after another, each with the two ears interleaved.
  std::vector<v1::Direction> directions;
};

// Whether listing and downloading include banks. A program that knows none is not given any.
enum class Banks { kLeaveOut, kInclude };

struct DownloadedFilter {
  v1::Filter filter;
  std::vector<double> taps;               // Interleaved.
  std::vector<v1::Direction> directions;  // Only a bank has any.
};

// Whether a call has failed because its server is too old for what was asked, such as an inline
// filter, an alignment, a rate change, a Batch or a bank. The code of such a status is
// UNIMPLEMENTED.
bool IsServerTooOld(const absl::Status& status);

class Client {
 public:
  // Connects at the first call. Each Client that is made this way has a connection of its own.
  explicit Client(const ClientOptions& options = {});

  // Returns a client that shares this one's connection, but sends another token, or none.
  Client WithToken(const std::string& token) const;

  // Takes any number of interleaved taps.
  absl::StatusOr<v1::Filter> RegisterFilter(const std::string& name, std::span<const double> taps,
                                            const FilterOptions& options = {}) const;
  absl::StatusOr<v1::Filter> GetFilter(const std::string& name) const;
  absl::StatusOr<DownloadedFilter> DownloadFilter(const std::string& name,
                                                  Banks banks = Banks::kLeaveOut) const;
  // Returns all filters, sorted by name.
  absl::StatusOr<std::vector<v1::Filter>> ListFilters(Banks banks = Banks::kLeaveOut) const;
  absl::Status DeleteFilter(const std::string& name) const;
  absl::StatusOr<v1::FilterLimits> GetFilterLimits() const;

  // Returns once the server has accepted the config. Its inline_filter may have any number of taps.
  absl::StatusOr<Stream> OpenStream(const v1::StreamConfig& config, StreamHandlers handlers) const;

  // Returns once the server has accepted the config.
  absl::StatusOr<Scene> OpenScene(const v1::SceneConfig& config, SceneHandlers handlers) const;

  // Makes a batch for many streams at once, which connects when there is something to send.
  Batch OpenBatch() const;

  // Filters a whole interleaved signal. The config's formats must be unset, or those of the signal.
  absl::StatusOr<std::vector<float>> Convolve(const v1::StreamConfig& config,
                                              std::span<const float> signal) const;
  absl::StatusOr<std::vector<double>> Convolve(const v1::StreamConfig& config,
                                               std::span<const double> signal) const;

  // For use with the generated stubs: the channel, and a way to add the token to a call.
  const std::shared_ptr<grpc::Channel>& channel() const;
  absl::Status Authorize(grpc::ClientContext& context) const;

 private:
  std::shared_ptr<const Connection> connection_;
};

}  // namespace faltung
