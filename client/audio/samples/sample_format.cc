#include "client/audio/samples/sample_format.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <type_traits>

namespace faltung::audio {
namespace {

static_assert(std::endian::native == std::endian::little);

// An integer is shifted to the top of 32 bits, so all sizes have one scale.
template <typename T, size_t Size = sizeof(T)>
void AppendAs(std::span<const std::byte> bytes, std::vector<double>& out) {
  const size_t first = out.size();
  out.resize(first + bytes.size() / Size);
  for (size_t i = 0; i < bytes.size() / Size; ++i) {
    T value = 0;
    std::memcpy(&value, &bytes[i * Size], Size);
    if constexpr (std::is_floating_point_v<T>) {
      out[first + i] = value;
    } else {
      out[first + i] = static_cast<int32_t>(value << (32 - 8 * Size)) * 0x1p-31;
    }
  }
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
  switch (format) {
    case SampleFormat::kF32:
      return AppendAs<float>(bytes, out);
    case SampleFormat::kF64:
      return AppendAs<double>(bytes, out);
    case SampleFormat::kS16:
      return AppendAs<uint16_t>(bytes, out);
    case SampleFormat::kS24:
      return AppendAs<uint32_t, 3>(bytes, out);
    case SampleFormat::kS32:
      return AppendAs<uint32_t>(bytes, out);
  }
}

}  // namespace faltung::audio
