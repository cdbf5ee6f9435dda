// Calls the manual's C++ examples on the server at the given address, and prints their outputs.

// First, so that the examples compile with only the headers that they include themselves.
#include "manual/examples.inc"

// What only this file needs.
#include <iostream>

namespace {

void Print(const std::vector<float>& signal) {
  for (size_t i = 0; i < signal.size(); ++i) std::cout << (i > 0 ? " " : "") << signal[i];
  std::cout << '\n';
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const faltung::Client client({.address = argv[1]});
  const std::vector<std::vector<float>> parts = {{3, 4}, {5, 6}};

  std::vector<float> stream_output;
  absl::Status status = FilterChunks(client, parts, stream_output);
  Print(stream_output);

  faltung::v1::StreamConfig config;
  config.set_filter("ramp");  // FilterChunks has registered it.
  std::vector<std::vector<float>> clip_outputs;
  status.Update(FilterClips(client, config, parts, clip_outputs));
  for (const std::vector<float>& output : clip_outputs) Print(output);

  if (!status.ok()) std::cerr << status << '\n';
  return status.ok() ? 0 : 1;
}
