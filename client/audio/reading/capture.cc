#include "client/audio/reading/capture.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <utility>

#include "client/audio/reading/data_chunk.h"
#include "client/audio/reading/decoder.h"
#include "client/lib/status.h"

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

class CaptureDecoder final : public Decoder {
 public:
  CaptureDecoder(InputFile& file, Capture capture, Part& part)
      : file_(file),
        capture_(std::move(capture)),
        part_(part),
        data_(file, std::nullopt, capture_.frame_bytes(), part) {
    std::optional<int64_t> left = file.bytes_left();
    if (!left) return;
    part.frame_count = 0;
    part.is_frame_count_exact = true;
    for (const Stretch& stretch : capture_.stretches) {
      *left -= std::min(*left, stretch.gap);
      const int64_t size = std::min(*left, stretch.size.value_or(*left));
      *left -= size;
      *part.frame_count += size / capture_.frame_bytes();
    }
  }

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    for (; next_ < capture_.stretches.size(); ++next_) {
      auto& [gap, left] = capture_.stretches[next_];
      file_.Skip(std::exchange(gap, 0));
      const int64_t wanted = max_frames * capture_.frame_bytes();
      stored_.resize(std::min(wanted, left.value_or(wanted)));
      int64_t size = 0;
      if (std::ssize(stored_) >= capture_.frame_bytes()) {
        ASSIGN_OR_RETURN(size, data_.Read(stored_));
      }
      if (left) *left -= size;
      if (size > 0) return Decode(std::span(stored_).first(size));
      part_.is_truncated |= left > 0;
    }
    // What follows is a trailer or the rest of an archive, and no further part.
    file_.Skip(SIZE_MAX);
    return std::span<const std::byte>();
  }

 private:
  std::span<const std::byte> Decode(std::span<std::byte> bytes) {
    const CaptureType& type = capture_.type;
    for (auto at = bytes.begin(); type.is_big_endian && at < bytes.end(); at += type.sample_bytes) {
      std::reverse(at, at + type.sample_bytes);
    }
    if (type.kind != CaptureType::Kind::kUnsigned) {
      if (type.sample_bytes > 1) return bytes;
      ConvertEach<int8_t, int16_t>(bytes, 0, 256, decoded_);
    } else if (type.sample_bytes == 1) {
      ConvertEach<uint8_t, int16_t>(bytes, -255 * 128, 256, decoded_);
    } else if (type.sample_bytes == 2) {
      ConvertEach<uint16_t, float>(bytes, 0x1p-16F - 1, 0x1p-15F, decoded_);
    } else {
      ConvertEach<uint32_t, double>(bytes, 0x1p-32 - 1, 0x1p-31, decoded_);
    }
    return decoded_;
  }

  InputFile& file_;
  Capture capture_;  // Its stretches shrink as they are read.
  Part& part_;
  DataChunk data_;
  size_t next_ = 0;
  std::vector<std::byte> stored_;
  std::vector<std::byte> decoded_;
};

}  // namespace

std::optional<CaptureType> CaptureType::Parse(std::string_view name) {
  using enum Kind;
  static const auto* const kNumbers = new std::map<std::string_view, std::pair<Kind, int>>{
      {"f32", {kFloat, 4}},    {"f64", {kFloat, 8}},  {"i32", {kSigned, 4}},
      {"i16", {kSigned, 2}},   {"i8", {kSigned, 1}},  {"u32", {kUnsigned, 4}},
      {"u16", {kUnsigned, 2}}, {"u8", {kUnsigned, 1}}};
  if (!name.starts_with('c') && !name.starts_with('r')) return std::nullopt;
  const bool has_order = name.ends_with("_le") || name.ends_with("_be");
  const auto number = kNumbers->find(name.substr(1, name.size() - (has_order ? 4 : 1)));
  if (number == kNumbers->end()) return std::nullopt;
  const auto [kind, bytes] = number->second;
  if (bytes > 1 && !has_order) return std::nullopt;
  return CaptureType{name.starts_with('c'), kind, bytes, name.ends_with("_be")};
}

SampleFormat CaptureType::decoded_format() const {
  using enum SampleFormat;
  if (kind == Kind::kFloat) return sample_bytes == 4 ? kF32 : kF64;
  if (kind == Kind::kSigned || sample_bytes == 1) return sample_bytes == 4 ? kS32 : kS16;
  return sample_bytes == 2 ? kF32 : kF64;
}

const std::map<std::string, CaptureType>& IqFormatsByName() {
  using enum CaptureType::Kind;
  static const auto* const kFormats =
      new std::map<std::string, CaptureType>{{"cu8", {true, kUnsigned, 1}},
                                             {"cs8", {true, kSigned, 1}},
                                             {"cs16", {true, kSigned, 2}},
                                             {"cf32", {true, kFloat, 4}}};
  return *kFormats;
}

std::unique_ptr<Decoder> OpenCapture(InputFile& file, Capture capture, Part& part) {
  part.audio = {capture.type.decoded_format(), capture.channel_count, capture.sample_rate_hz};
  part.stored_format = part.audio.format;
  part.metadata = std::move(capture.metadata);
  part.metadata.is_iq = capture.type.is_iq;
  return std::make_unique<CaptureDecoder>(file, std::move(capture), part);
}

}  // namespace faltung::audio
