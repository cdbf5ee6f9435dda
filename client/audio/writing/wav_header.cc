#include "client/audio/writing/wav_header.h"

#include <string_view>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/bytes.h"
#include "client/audio/metadata/channel_layout.h"

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

constexpr int64_t kUnknownSize = 0xffffffff;

std::string MakeFormatChunk(const AudioFormat& audio, const ChannelLayout& layout) {
  const int codec = IsInteger(audio.format) ? kWavInteger : kWavFloat;
  const auto rate = static_cast<int64_t>(audio.sample_rate_hz);
  const std::string bits = ToBytes(int64_t{8} * BytesPerSample(audio.format), 2);
  std::string body = ToBytes(layout.is_stated() ? kWavExtensible : codec, 2) +
                     ToBytes(audio.channel_count, 2) + ToBytes(rate, 4) +
                     ToBytes(rate * audio.frame_bytes(), 4) + ToBytes(audio.frame_bytes(), 2) +
                     bits;
  if (layout.is_stated()) body += ToBytes(22, 2) + bits + MakeWavLayout(layout, codec);
  // Floats need the size of an extension, and sox looks for it even after the extension above.
  if (codec == kWavFloat) body += ToBytes(0, 2);
  return body;
}

}  // namespace

bool WavHeader::is_long() const {
  int64_t bytes = data_bytes.value_or(0) + trailer_bytes;
  for (const NativeChunk& chunk : chunks) bytes += std::ssize(chunk.body) + 9;
  // Readers take the last sizes below the limit for placeholders.
  return bytes > kUnknownSize - 0x20000;
}

std::string WavHeader::Render() const {
  const ChunkSyntax syntax = SyntaxOf(form == Form::kW64 ? Container::kW64 : Container::kWav);
  const bool is_rf64 = form == Form::kRf64 || (form == Form::kGrowable && is_long());
  const bool has_short_sizes = data_bytes && !is_rf64 && !is_long();
  const int64_t size = data_bytes.value_or(0);
  const int64_t frames = size / audio.frame_bytes();

  std::string body = MakeChunk(syntax, "fmt ", MakeFormatChunk(audio, layout));
  if (!IsInteger(audio.format) && (data_bytes || !is_final)) {
    body += MakeChunk(
        syntax, "fact",
        ToBytes(has_short_sizes || form == Form::kW64 ? frames : kUnknownSize, syntax.size_bytes));
  }
  for (const NativeChunk& chunk : chunks) body += MakeChunk(syntax, chunk.id, chunk.body);
  body +=
      MakeChunkHeader(syntax, "data", has_short_sizes || form == Form::kW64 ? size : kUnknownSize);
  const int64_t rest = std::ssize(body) + size + trailer_bytes;

  if (form == Form::kW64) {
    return std::string("riff\x2e\x91\xcf\x11\xa5\xd6\x28\xdb\x04\xc1\0\0"sv) +
           ToBytes(40 + rest, 8) + MakeChunkHeader(syntax, "wave", 0).substr(0, syntax.id_bytes) +
           body;
  }
  constexpr int64_t kLongSizesBytes = 28;
  const int64_t whole = 4 + (form == Form::kShort ? 0 : 8 + kLongSizesBytes) + rest;
  std::string start =
      MakeChunkHeader(syntax, is_rf64 ? "RF64" : "RIFF", has_short_sizes ? whole : kUnknownSize) +
      "WAVE";
  if (is_rf64) {
    start += MakeChunk(syntax, "ds64",
                       ToBytes(whole, 8) + ToBytes(size, 8) + ToBytes(frames, 8) + ToBytes(0, 4));
  } else if (form == Form::kGrowable) {
    start += MakeChunk(syntax, "JUNK", std::string(kLongSizesBytes, '\0'));
  }
  return start + body;
}

}  // namespace faltung::audio
