// The readers of filter files: text, an equalizer's settings, .coe, JSON, .npy, .npz, .mat, zip and
// raw samples. An input is a byte that picks the reader's options, and then the file.

#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

#include <algorithm>
#include <cmath>
#include <initializer_list>

#include "client/audio/raw/raw_signal.h"
#include "client/filters/files/filter_file.h"
#include "client/filters/mat/mat_check.h"
#include "tests/fuzz/target.h"

namespace faltung::fuzz {
namespace {

using namespace std::string_literals;

constexpr filters::TapLimits kLimits = {.max_taps = 300, .max_values = 1000};

bool TryFilter(std::string_view content, uint8_t choice) {
  filters::FilterFileOptions options = {
      .channel_count = choice & 3, .limits = kLimits, .design_rate_hz = 2000};
  if ((choice & 4) != 0) {
    const auto& types = audio::RawTypesByName();
    options.raw_format = std::next(types.begin(), (choice >> 4) % std::ssize(types))->first;
  }
  if ((choice & 8) != 0) options.variable = "s.h";
  const int file = memfd_create("filter", 0);
  Require(write(file, content.data(), content.size()) == std::ssize(content),
          "the file can be written");
  // ReadFilterFile runs this in a child process, where no fuzzer sees what it reaches.
  filters::CheckMat(content, kLimits).IgnoreError();
  const absl::StatusOr<filters::FilterData> filter =
      filters::ReadFilterFile("/proc/self/fd/" + std::to_string(file), options);
  close(file);
  if (!filter.ok()) return false;
  Require(filter->channel_count > 0 && !filter->taps.empty() &&
              filter->taps.size() % filter->channel_count == 0,
          "a filter has whole taps");
  Require(kLimits.Check(filter->tap_count(), std::ssize(filter->taps)).ok(),
          "a filter is within the limits");
  Require(std::all_of(filter->taps.begin(), filter->taps.end(),
                      [](double tap) { return std::isfinite(tap); }),
          "taps are finite");
  Require(std::isfinite(filter->sample_rate_hz) && filter->sample_rate_hz >= 0,
          "a rate is finite and not negative");
  return true;
}

// In four little-endian bytes each.
std::string Words(std::initializer_list<size_t> values) {
  std::string bytes;
  for (const size_t value : values) {
    for (int shift = 0; shift < 32; shift += 8) bytes += static_cast<char>(value >> shift);
  }
  return bytes;
}

const Bytef* AsBytes(const std::string& text) {
  return reinterpret_cast<const Bytef*>(text.data());
}

// A zip archive with one stored member, whose name has five letters.
std::string Zip(const std::string& name, const std::string& content) {
  const std::string facts = "\x14\0"s + Words({0, 0, crc32(0, AsBytes(content), content.size()),
                                               content.size(), content.size(), 5});
  const std::string member = "PK\3\4" + facts + name + content;
  const std::string entry = "PK\1\2\x14\0"s + facts + std::string(14, 0) + name;
  return member + entry + "PK\5\6" + Words({0, 0x10001, entry.size(), member.size()}) + "\0\0"s;
}

// A row of this class, with a name of one letter.
std::string MatArray(size_t type, size_t length, char name, const std::string& data) {
  const std::string content =
      Words({6, 8, type, 0, 5, 8, 1, length, 0x10001, static_cast<size_t>(name)}) + data;
  return Words({14, content.size()}) + content;
}

std::string MatCompressed(const std::string& array) {
  uLongf size = compressBound(array.size());
  std::string packed(size, 0);
  compress(reinterpret_cast<Bytef*>(packed.data()), &size, AsBytes(array), array.size());
  return Words({15, size}) + packed.substr(0, size);
}

}  // namespace

std::vector<std::string> Seeds() {
  const std::string npy_header = "{'descr': '<f4', 'fortran_order': False, 'shape': (2, 2), }\n";
  const std::string npy = "\x93NUMPY\1\0"s + static_cast<char>(npy_header.size()) + '\0' +
                          npy_header + "0123456789abcdef";
  const std::string mat = "MATLAB 5.0 MAT-file" + std::string(105, ' ') + "\0\1IM"s;
  const std::string taps = MatArray(7, 2, 'h', Words({7, 8}) + "01234567");
  const std::string rate = MatArray(6, 1, 'f', Words({0x20004, 8000}));
  const std::string fields = Words({0x40005, 4, 1, 8}) + "h\0\0\0fs\0\0"s;
  return {
      "\0"s
      "0.5\r\n-1.5E-6\r\n+2\r\n",
      "\0"s
      "\xef\xbb\xbf# note\nleft;right\n0,5;0,25\n\"1,5\";\xe2\x88\x92"
      "3\n",
      "\0"s
      "\xff\xfe"
      "1\0\t\0"
      "7\0\n\0"
      "4\0\t\0"
      "2\0"s,
      "\0"s
      "array([[1., 2.],\n       [3., 4.]])",
      "\0"s
      "% FIR\nNumerator:\n0.25\n0.5\n",
      "\0"s
      "b0 = 0.25,\nb1 = 0.5,\n",
      "\0"s
      "restype,fir\nfs,320000.0\ntaps,(1+2j),(3-4e-2j)\n",
      "\0"s
      "* Impulse Response data saved by REW\n2 // Response length\n1.25E-4 // Sample interval "
      "(seconds)\n* Data start\n1\n2\n",
      '\0' + npy,
      '\0' + Zip("h.npy", npy),
      '\0' + Zip("h.txt", "Copy: L=R\n"),
      '\0' + mat + MatArray(1, 1, 'c', taps),
      '\x08' + mat + MatArray(2, 1, 's', fields + taps + rate),
      '\0' + mat + MatCompressed(taps),
      '\0' + Words({10, 2, 1, 0, 2}) + "h\0"s + "01234567",
      '\0' + R"({"fs": 8000, "name": "a", "h": [[0.5, 1], [-2e-3, 3]], "on": null})"s,
      '\x08' + R"({"s": {"h": [{"t": 0, "x": 1}, {"t": 1, "x": 2}]}, "p": {"0": 1, "1": 2}})"s,
      '\0' + R"({"b": [0.5, 0.25], "a": [2, 0]})"s,
      '\0' + "; note\nradix=16;\ncoefficient_width=10;\ncoefdata=\n010,\n3e2;\n"s,
      '\0' + "memory_initialization_radix=2;\nmemory_initialization_vector=01 10;"s,
      '\0' + "; Sample Rate 8000\n; Channels 1\n0 0.5\n0.000125 0.25\n"s,
      '\0' + "Preamp: -3,5 dB\nFilter 1: ON PK Fc 400 Hz Gain 3 dB Q 1.5 # note\nFilter 2: OFF\n"s,
      '\0' +
          "Channel: L 2\nFilter: ON LS 6dB Fc 300 Hz Gain -2 dB\nChannel: all\nFilter: ON NO Fc 0.5 kHz BW Oct 1\n"s,
      '\0' + "Filter Settings file\nDated: 1\nFilter 1: ON HP Fc 500 Hz\nFilter 2: ON None\n"s,
      '\0' +
          "Preamp: -1,5\nRoom EQ V5\nEqualiser: X\nFilter 1: ON HP1 Fc 120H z\nFilter 2: ON LS Fc 1.500 Hz Gain 1,0\n"s,
      '\0' + "GraphicEQ: 100 -1; 400 0.5; 900 0\n"s,
      '\2' + "b,a\n0.067455,1\n0.134911,-1.142981\n0.067455,0.412802\n"s,
      '\3' + "20 86.5 -36\n200 88.5 -13\n2000 80.1 -11\n"s,
      "\x06"s
      "0123456789abcdef"};
}

bool Try(const std::string& input) {
  if (input.empty()) return false;
  return TryFilter(std::string_view(input).substr(1), input[0]);
}

}  // namespace faltung::fuzz
