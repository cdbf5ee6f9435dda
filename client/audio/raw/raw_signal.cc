#include "client/audio/raw/raw_signal.h"

#include <algorithm>
#include <cstring>

#include "client/common/input_file.h"

namespace faltung::audio {
namespace {

template <typename From, typename To>
void ConvertEach(std::span<const std::byte> in, To offset, To scale, std::vector<std::byte>& out) {
  const size_t count = in.size() / sizeof(From);
  out.resize(count * sizeof(To));
  std::byte* const converted = out.data();
  for (size_t i = 0; i < count; ++i) {
    From stored;
    std::memcpy(&stored, &in[i * sizeof(From)], sizeof(From));
    const auto value = static_cast<To>(static_cast<To>(stored) * scale + offset);
    std::memcpy(converted + i * sizeof(To), &value, sizeof(To));
  }
}

}  // namespace

SampleFormat RawType::decoded_format() const {
  using enum SampleFormat;
  if (kind == Kind::kFloat) return sample_bytes == 4 ? kF32 : kF64;
  if (kind == Kind::kLow24) return kS24;
  if (kind == Kind::kUnsigned && sample_bytes > 1) return sample_bytes == 2 ? kF32 : kF64;
  return sample_bytes == 4 ? kS32 : sample_bytes == 3 ? kS24 : kS16;
}

std::span<const std::byte> RawType::Decode(std::span<std::byte> samples,
                                           std::vector<std::byte>& buffer) const {
  for (auto at = samples.begin(); is_big_endian && at < samples.end(); at += sample_bytes) {
    std::reverse(at, at + sample_bytes);
  }
  if (kind == Kind::kLow24) {
    buffer.resize(samples.size() / 4 * 3);
    for (size_t i = 0; i < samples.size() / 4; ++i) std::memcpy(&buffer[3 * i], &samples[4 * i], 3);
  } else if (kind == Kind::kWavByte) {
    ConvertEach<uint8_t, int16_t>(samples, -256 * 128, 256, buffer);
  } else if (kind != Kind::kUnsigned) {
    if (sample_bytes > 1) return samples;
    ConvertEach<int8_t, int16_t>(samples, 0, 256, buffer);
  } else if (sample_bytes == 1) {
    ConvertEach<uint8_t, int16_t>(samples, -255 * 128, 256, buffer);
  } else if (sample_bytes == 2) {
    ConvertEach<uint16_t, float>(samples, 0x1p-16F - 1, 0x1p-15F, buffer);
  } else {
    ConvertEach<uint32_t, double>(samples, 0x1p-32 - 1, 0x1p-31, buffer);
  }
  return buffer;
}

const std::map<std::string, RawType>& RawTypesByName() {
  using enum RawType::Kind;
  static const auto* const kTypes = new std::map<std::string, RawType>{
      {"f32", {kFloat, 4}},        {"f64", {kFloat, 8}},         {"s16", {kSigned, 2}},
      {"s24", {kSigned, 3}},       {"s32", {kSigned, 4}},        {"cu8", {kUnsigned, 1, true}},
      {"cs8", {kSigned, 1, true}}, {"cs16", {kSigned, 2, true}}, {"cf32", {kFloat, 4, true}},
      {"s24_32", {kLow24, 4}}};
  return *kTypes;
}

std::optional<RawType> IqTypeOf(const std::string& path) {
  for (const auto& [name, type] : RawTypesByName()) {
    if (type.is_iq && ExtensionOf(path) == "." + name) return type;
  }
  return std::nullopt;
}

bool FitIn24Bits(std::span<const std::byte> samples) {
  for (size_t i = 3; i < samples.size(); i += 4) {
    if (samples[i] != std::byte{0} && samples[i] != std::byte{0xff}) return false;
  }
  return true;
}

}  // namespace faltung::audio
