#include "client/audio/wav_header.h"

#include <cstring>
#include <string_view>

#include "client/lib/status.h"

namespace faltung::audio {
namespace {

constexpr uint16_t kTagInteger = 1;
constexpr uint16_t kTagFloat = 3;
constexpr uint16_t kTagExtensible = 0xfffe;
constexpr uint32_t kUnknownSize = 0xffffffff;
constexpr size_t kMaxHeaderBytes = size_t{16} << 20;

// 0 past the end.
template <typename T>
T Field(std::string_view bytes, size_t offset) {
  T value = 0;
  if (offset + sizeof(T) <= bytes.size()) std::memcpy(&value, &bytes[offset], sizeof(T));
  return value;
}

template <typename T>
void Append(std::string& bytes, int64_t value) {
  const auto field = static_cast<T>(value);
  bytes.append(reinterpret_cast<const char*>(&field), sizeof(T));
}

std::optional<WavHeader> ReadFormatChunk(std::string_view chunk) {
  const auto plain_tag = Field<uint16_t>(chunk, 0);
  const auto tag = plain_tag == kTagExtensible ? Field<uint16_t>(chunk, 24) : plain_tag;
  const int channel_count = Field<uint16_t>(chunk, 2);
  const auto rate = Field<uint32_t>(chunk, 4);
  const int frame_bytes = Field<uint16_t>(chunk, 12);
  if (channel_count == 0 || rate == 0) return std::nullopt;
  const bool is_unsigned_8 = tag == kTagInteger && frame_bytes == channel_count;
  for (const auto& [name, format] : SampleFormatsByName()) {
    const AudioFormat audio = {format, channel_count, static_cast<double>(rate)};
    if (tag == (IsInteger(format) ? kTagInteger : kTagFloat) &&
        audio.frame_bytes() == (is_unsigned_8 ? 2 * frame_bytes : frame_bytes)) {
      return WavHeader{audio, is_unsigned_8};
    }
  }
  return std::nullopt;
}

// Programs that cannot seek write about 2^31 (sox, arecord) or 2^32 (ffmpeg), or leave the sizes
// of an empty file.
bool IsPlaceholder(uint32_t data_bytes, uint32_t riff_bytes, size_t header_bytes) {
  constexpr uint32_t kNear = 0x10000;
  constexpr uint32_t kHalf = 0x80000000;
  if (data_bytes == 0) return riff_bytes <= header_bytes || riff_bytes == kUnknownSize;
  return (data_bytes >= kHalf - kNear && data_bytes <= kHalf) || data_bytes > kUnknownSize - kNear;
}

}  // namespace

absl::StatusOr<std::optional<WavHeader>> PeekWavHeader(InputFile& file) {
  ASSIGN_OR_RETURN(std::string_view bytes, file.Peek(12));
  if (!(bytes.starts_with("RIFF") || bytes.starts_with("RF64")) || !bytes.ends_with("WAVE")) {
    return std::nullopt;
  }
  std::optional<WavHeader> header;
  int64_t long_data_bytes = 0;
  for (size_t body = 20; body <= kMaxHeaderBytes;) {
    ASSIGN_OR_RETURN(bytes, file.Peek(body));
    if (bytes.size() < body) break;
    const std::string id(bytes.substr(body - 8, 4));
    const auto size = Field<uint32_t>(bytes, body - 4);
    if (id == "data") {
      if (!header) break;
      header->size = static_cast<int64_t>(body);
      if (!IsPlaceholder(size, Field<uint32_t>(bytes, 4), body)) header->data_bytes = size;
      if (size == kUnknownSize && long_data_bytes > 0) header->data_bytes = long_data_bytes;
      return header;
    }
    if (size > kMaxHeaderBytes) break;
    ASSIGN_OR_RETURN(bytes, file.Peek(body + size));
    if (id == "fmt ") header = ReadFormatChunk(bytes.substr(body));
    if (id == "ds64") long_data_bytes = Field<int64_t>(bytes, body + 8);
    body += size + size % 2 + 8;
  }
  return std::nullopt;
}

std::string MakeWavHeader(const AudioFormat& audio, std::optional<int64_t> data_bytes) {
  // Only the integer format may leave out the size of its extension.
  const int64_t format_bytes = IsInteger(audio.format) ? 16 : 18;
  const int64_t overhead = 20 + format_bytes;
  const bool fits = data_bytes && *data_bytes + overhead < kUnknownSize;
  const auto rate = static_cast<int64_t>(audio.sample_rate_hz);
  std::string header = "RIFF";
  Append<uint32_t>(header, fits ? *data_bytes + overhead : kUnknownSize);
  header += "WAVEfmt ";
  Append<uint32_t>(header, format_bytes);
  Append<uint16_t>(header, IsInteger(audio.format) ? kTagInteger : kTagFloat);
  Append<uint16_t>(header, audio.channel_count);
  Append<uint32_t>(header, rate);
  Append<uint32_t>(header, rate * audio.frame_bytes());
  Append<uint16_t>(header, audio.frame_bytes());
  Append<uint16_t>(header, int64_t{8} * BytesPerSample(audio.format));
  header.append(format_bytes - 16, '\0');
  header += "data";
  Append<uint32_t>(header, fits ? *data_bytes : kUnknownSize);
  return header;
}

}  // namespace faltung::audio
