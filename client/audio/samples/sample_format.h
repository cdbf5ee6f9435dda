// The five ways in which files and streams hold a sample, all little-endian.

#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <span>
#include <string>
#include <vector>

namespace faltung::audio {

enum class SampleFormat { kF32, kF64, kS16, kS24, kS32 };

// As on the command line: "f32", "s16" and so on.
const std::map<std::string, SampleFormat>& SampleFormatsByName();
std::string NameOf(SampleFormat format);

int BytesPerSample(SampleFormat format);

inline bool IsInteger(SampleFormat format) {
  return format != SampleFormat::kF32 && format != SampleFormat::kF64;
}

// Appends the samples in `bytes`, exactly. An integer of b bits is divided by 2^(b-1).
void AppendSamples(SampleFormat format, std::span<const std::byte> bytes, std::vector<double>& out);

struct AudioFormat {
  SampleFormat format = SampleFormat::kF32;
  int channel_count = 1;
  double sample_rate_hz = 0;  // 0 if unknown.

  int64_t frame_bytes() const { return int64_t{BytesPerSample(format)} * channel_count; }
};

}  // namespace faltung::audio
