#include "client/audio/reading/decoder.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "client/audio/formats/frame_sync.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/metadata/chunk_metadata.h"
#include "client/audio/metadata/tags.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

bool IsWavLike(const SampleHeader& header) {
  return header.syntax.container == Container::kWav || header.syntax.container == Container::kW64;
}

int64_t WavField(const SampleHeader& header, size_t offset, size_t size) {
  return IsWavLike(header) ? Field(header.format_chunk, offset, size, header.syntax.order) : 0;
}

// The format wants 24 bits in the high bytes of 4, but arecord puts them into the low ones, and
// only the samples tell which. The first sample that only one of the two could have written
// decides.
bool HasLowAlignedSamples(InputFile& file, const SampleHeader& header, Part& part) {
  constexpr int64_t kJudgedBytes = 16 << 20;
  Lookahead bytes(file,
                  file.bytes_left() ? std::nullopt : std::optional(std::chrono::milliseconds(250)));
  const std::string_view start =
      bytes.At(header.size, std::min(kJudgedBytes, header.data_bytes.value_or(kJudgedBytes)));
  bool lacks_sign = false;  // Whether a top byte is 0 above a set bit 23, as some drivers leave it.
  bool has_sign = false;
  for (size_t at = 0; at + 4 <= start.size(); at += 4) {
    const int64_t top_bits = Little(start, at + 2, 2) >> 7;
    if (start[at] != 0) return true;
    if (top_bits > 1 && top_bits < 0x1ff) return false;
    lacks_sign |= top_bits == 1;
    has_sign |= top_bits == 0x1ff;
  }
  if (lacks_sign) return !has_sign;
  part.notices.push_back(
      Warning("{} does not show whether its 24 bits are the low or the high bytes of 4. They are "
              "taken for the low ones, as arecord writes them; if the output is 48 dB too loud or "
              "is noise, convert the file with sox",
              file.name()));
  return true;
}

// Gives nothing unless the header is that of a WAV whose samples are plain numbers.
std::optional<RawSignal> PlainSignalOf(InputFile& file, const SampleHeader& header, Part& part) {
  using enum RawType::Kind;
  const auto channels = static_cast<int>(WavField(header, 2, 2));
  const int64_t hz = WavField(header, 4, 4);
  const auto rate = static_cast<double>(hz);
  if (header.syntax.order != ByteOrder::kLittle || channels == 0 || hz == 0) return std::nullopt;
  // The files of Waves hold floats, whatever their other fields say.
  if (Lookahead(file).Has(0, "wvIR")) return RawSignal{{kFloat, 4}, channels, rate};
  const int64_t bits = WavField(header, 14, 2);
  const int64_t frame_bytes = WavField(header, 12, 2);
  const auto bytes = static_cast<int>(frame_bytes / channels);
  // A sample may take more bytes than its bits need, if the bytes per second confirm that.
  const bool is_padded = WavCodecOf(header) == kWavInteger && bits > 8 && bytes > (bits + 7) / 8 &&
                         WavField(header, 8, 4) == hz * frame_bytes;
  if (frame_bytes % channels != 0 || (bytes != (bits + 7) / 8 && !is_padded)) return std::nullopt;
  if (WavCodecOf(header) == kWavFloat && (bytes == 4 || bytes == 8))
    return RawSignal{{kFloat, bytes}, channels, rate};
  if (WavCodecOf(header) != kWavInteger || bytes < 1 || bytes > 4) return std::nullopt;
  if (bits == 24 && bytes == 4 && HasLowAlignedSamples(file, header, part))
    return RawSignal{{kLow24, 4}, channels, rate};
  return RawSignal{{bytes == 1 ? kWavByte : kSigned, bytes}, channels, rate};
}

// Apple's header puts the side speakers of 7.1 before the rear ones, and ffmpeg after them.
bool MayHaveFfmpegsOrder(const Metadata& metadata) {
  const auto encoder = metadata.tags.find("ENCODER");
  return metadata.layout.places == std::vector{0, 1, 2, 3, 6, 7, 4, 5} &&
         encoder != metadata.tags.end() && encoder->second.front().starts_with("Lavf");
}

// Gives the unread bytes of `file`, whose position does not move.
absl::StatusOr<FileRange> ReadToEnd(InputFile& file, const ReadOptions& options) {
  if (!file.bytes_left() && options.before_waiting)
    options.before_waiting(
        Info("{} is not plain WAV, so it is read to its end first", file.name()));
  ASSIGN_OR_RETURN(const int descriptor, file.MakeSeekable());
  return FileRange(descriptor, file.name(), file.position(), file.bytes_left().value_or(0));
}

DecoderOr OpenEncodedChunk(InputFile& file, const SampleHeader& header, const ReadOptions& options,
                           Part& part) {
  ASSIGN_OR_RETURN(FileRange range, ReadToEnd(file, options));
  const int64_t start = file.position();
  file.Skip(header.size);
  ASSIGN_OR_RETURN(const int64_t data_bytes, SkipSamples(file, header, part));
  const int codec = IsWavLike(header) ? WavCodecOf(header) : 0;
  if (codec == kWavMp2 || codec == kWavMp3) {
    range.DropFirst(header.size);
    range.KeepFirst(data_bytes);
    int64_t used_bytes = 0;
    DecoderOr decoder = OpenMpeg(std::move(range), part, used_bytes);
    // One byte may be padding.
    part.is_damaged |= used_bytes + 1 < data_bytes;
    return decoder;
  }
  // The chunks that describe the samples may come after them.
  range.KeepFirst(file.position() - start);
  if (data_bytes > header.data_bytes) {
    // libsndfile trusts the sizes in the header, so it is shown the true ones.
    int64_t size = data_bytes + header.size_excess;
    if (header.size_field_bytes == 4 && size > UINT32_MAX) {
      if (part.format.container != Container::kAu)
        return CannotDecode(file.name(), part.format, "it is larger than its header can say");
      size = UINT32_MAX;
    }
    range.Patch(header.size_field, ToBytes(size, header.size_field_bytes, header.syntax.order));
    if (part.format.container == Container::kAiff ||
        (part.format.container == Container::kWav && header.size_field_bytes == 4)) {
      range.Patch(4, ToBytes(range.size() - 8, 4, header.syntax.order));
    }
  }
  return OpenWithLibsndfile(range, options.precision, part);
}

DecoderOr OpenChunks(InputFile& file, const SampleHeader& header, const ReadOptions& options,
                     Part& part) {
  Lookahead bytes(file);
  for (const ChunkPlace& chunk : header.other_chunks)
    ReadChunk(bytes, chunk, header.syntax, part.metadata);
  if (IsWavLike(header))
    part.metadata.layout = ReadWavLayout(header.format_chunk, header.syntax.order);
  if (const std::optional<RawSignal> plain = PlainSignalOf(file, header, part)) {
    file.Skip(header.size);
    return OpenPlainWav(file, header, *plain, part);
  }
  ASSIGN_OR_RETURN(auto decoder, OpenEncodedChunk(file, header, options, part));
  if (MayHaveFfmpegsOrder(part.metadata)) {
    part.notices.push_back(
        Warning("{} is read as Apple defines 7.1, but ffmpeg, which wrote it, may have swapped the "
                "side and rear channels. Let ffmpeg write WAV or FLAC instead",
                file.name()));
  }
  return decoder;
}

// For a format that has no chunks, or a header whose chunks lead to no samples.
DecoderOr OpenStream(InputFile& file, const ReadOptions& options, Part& part) {
  ASSIGN_OR_RETURN(FileRange range, ReadToEnd(file, options));
  using enum Container;
  const Container container = part.format.container;
  if (container != kMpeg && container != kForeign) SurveyStream(range, part);
  int64_t size = range.size();
  ASSIGN_OR_RETURN(auto decoder, container == kMpeg   ? OpenMpeg(std::move(range), part, size)
                                 : container == kFlac ? OpenFlac(std::move(range), part)
                                 : container == kForeign
                                     ? OpenWithFfmpeg(range, options.precision, part)
                                     : OpenWithLibsndfile(range, options.precision, part));
  file.Skip(size);
  RETURN_IF_ERROR(ReadTrailer(file, ChunkSyntax(), part));
  return decoder;
}

}  // namespace

SampleFormat FloatFormatFor(Precision precision, std::optional<SampleFormat> stored) {
  using enum SampleFormat;
  const bool is_double = precision == Precision::kDouble || stored == kF64 ||
                         (precision == Precision::kExact && stored == kS32);
  return is_double ? kF64 : kF32;
}

DecoderOr OpenPart(InputFile& file, const ReadOptions& options, Part& part) {
  using enum Container;
  Lookahead bytes(file);
  while (const size_t size = Id3TagBytes(bytes, 0)) {
    if (size <= kMaxLookahead) ReadId3v2(bytes.At(0, size), part.metadata);
    file.Skip(size);
  }
  const Container container = part.format.container;
  std::optional<SampleHeader> header;
  if (container == kWav || container == kW64 || container == kAiff || container == kCaf ||
      container == kAu) {
    header = PeekSampleHeader(bytes, 0, container);
  }
  RETURN_IF_ERROR(bytes.status());
  return header ? OpenChunks(file, *header, options, part) : OpenStream(file, options, part);
}

}  // namespace faltung::audio
