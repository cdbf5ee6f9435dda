// Streams a signal through a filter on the server at FALTUNG_SERVER, and prints the output.

#include <absl/status/statusor.h>
#include <faltung/client.h>

#include <cstdlib>
#include <iostream>
#include <utility>
#include <vector>

namespace {

absl::Status Run(const faltung::Client& client) {
  const std::vector<double> taps = {1, 2, 3};
  faltung::FilterOptions options;
  options.replace = true;
  const auto filter = client.RegisterFilter("example", taps, options);
  if (!filter.ok()) return filter.status();

  // This runs on the stream's own thread, as output arrives.
  faltung::StreamHandlers handlers;
  handlers.on_samples = [separator = ""](faltung::Samples samples) mutable {
    for (float sample : samples.As<float>()) std::cout << std::exchange(separator, " ") << sample;
    return absl::OkStatus();
  };
  faltung::v1::StreamConfig config;
  config.set_filter(filter->name());
  absl::StatusOr<faltung::Stream> stream = client.OpenStream(config, handlers);
  if (!stream.ok()) return stream.status();

  const std::vector<std::vector<float>> chunks = {{3, 4, 5, 6}, {5, 4}};
  for (const std::vector<float>& chunk : chunks) {
    if (absl::Status status = stream->Write(chunk); !status.ok()) return status;
  }
  return stream->Finish().status();  // Waits for the tail.
}

}  // namespace

int main() {
  faltung::ClientOptions options;
  if (const char* address = std::getenv("FALTUNG_SERVER")) options.address = address;
  if (const absl::Status status = Run(faltung::Client(options)); !status.ok()) {
    std::cerr << status << '\n';
    return EXIT_FAILURE;
  }
  std::cout << '\n';
}
