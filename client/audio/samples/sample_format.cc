#include "client/audio/samples/sample_format.h"

#include <algorithm>
#include <bit>
#include <cstring>

namespace faltung::audio {
namespace {

static_assert(std::endian::native == std::endian::little);

double Decode(SampleFormat format, const std::byte* bytes, int size) {
  if (format == SampleFormat::kF64) {
    double value = 0;
    std::memcpy(&value, bytes, sizeof(value));
    return value;
  }
  uint32_t bits = 0;
  std::memcpy(&bits, bytes, size);
  if (format == SampleFormat::kF32) return std::bit_cast<float>(bits);
  return static_cast<int32_t>(bits << (32 - 8 * size)) * 0x1p-31;
}

}  // namespace

const std::map<std::string, SampleFormat>& SampleFormatsByName() {
  using enum SampleFormat;
  static const auto* const kFormats = new std::map<std::string, SampleFormat>{
      {"f32", kF32}, {"f64", kF64}, {"s16", kS16}, {"s24", kS24}, {"s32", kS32}};
  return *kFormats;
}

std::string NameOf(SampleFormat format) {
  const auto& formats = SampleFormatsByName();
  return std::find_if(formats.begin(), formats.end(),
                      [&](const auto& named) { return named.second == format; })
      ->first;
}

int BytesPerSample(SampleFormat format) {
  if (format == SampleFormat::kS16) return 2;
  if (format == SampleFormat::kS24) return 3;
  return format == SampleFormat::kF64 ? 8 : 4;
}

void AppendSamples(SampleFormat format, std::span<const std::byte> bytes,
                   std::vector<double>& out) {
  const int size = BytesPerSample(format);
  for (size_t at = 0; at + size <= bytes.size(); at += size) {
    out.push_back(Decode(format, &bytes[at], size));
  }
}

}  // namespace faltung::audio
