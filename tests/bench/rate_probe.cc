// Times one pass of a rate change over a signal, for scripts/bench, and prints the CPU nanoseconds
// per sample of input. The three files hold floats, and the signal has two channels.
//
//   rate-probe faltung|liquid UP DOWN CHUNK TAPS IN OUT

#include <fstream>
#include <iostream>
#include <iterator>

#include "tests/bench/liquid_rig.h"
#include "tests/bench/stream_rig.h"

namespace faltung::testing {
namespace {

std::vector<float> ReadFloats(const std::string& path) {
  std::ifstream file(path, std::ios::binary | std::ios::ate);
  file.exceptions(std::ios::failbit);
  std::vector<float> values(file.tellg() / sizeof(float));
  file.seekg(0).read(reinterpret_cast<char*>(values.data()), std::ssize(values) * 4);
  return values;
}

// The first pass gives the output, and warms the caches for those that are timed.
template <typename Rig>
double TimePasses(Rig rig, std::span<const float> in, int64_t chunk_samples,
                  std::vector<float>& out) {
  constexpr int kPasses = 8;
  const auto pass = [&](float* at) {
    for (int64_t i = 0; i < std::ssize(in); i += chunk_samples) {
      at += rig.Process(in.subspan(i, chunk_samples), at);
    }
  };
  pass(out.data());
  std::vector<float> later(out.size());
  const double start = CpuNanoseconds();
  for (int i = 0; i < kPasses; ++i) pass(later.data());
  return (CpuNanoseconds() - start) / static_cast<double>(kPasses * in.size());
}

double ProbeRateChange(const std::vector<std::string>& words) {
  const dsp::FlushDenormals flush;
  const int up = std::stoi(words.at(1));
  const int down = std::stoi(words.at(2));
  const int64_t chunk = std::stoll(words.at(3));
  const std::vector<float> taps = ReadFloats(words.at(4));
  const std::vector<float> in = ReadFloats(words.at(5));
  if (chunk % down != 0 || std::ssize(in) % (2 * chunk) != 0) {
    throw std::invalid_argument("the signal must be whole chunks, and a chunk whole periods");
  }
  std::vector<float> out(in.size() / down * up);
  double cost = 0;
  if (words.at(0) == "liquid") {
    cost = TimePasses(LiquidRig(taps, up, down), in, 2 * chunk, out);
  } else {
    StreamHarness harness;
    harness.Add({.name = "h"}, {taps.begin(), taps.end()});
    const session::StreamConfig config = {.filter = "h",
                                          .channel_count = 2,
                                          .chunk_frames_hint = chunk,
                                          .up_factor = up,
                                          .down_factor = down};
    cost = TimePasses(StreamRig(harness, config), in, 2 * chunk, out);
  }
  std::ofstream(words.at(6), std::ios::binary)
      .write(reinterpret_cast<const char*>(out.data()), std::ssize(out) * 4);
  return cost;
}

}  // namespace
}  // namespace faltung::testing

int main(int argc, char** argv) {
  try {
    std::cout << faltung::testing::ProbeRateChange({argv + 1, argv + argc}) << '\n';
    return 0;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
