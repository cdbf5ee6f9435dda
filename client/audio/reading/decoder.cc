#include "client/audio/reading/decoder.h"

#include <algorithm>
#include <utility>

#include "client/audio/formats/frame_sync.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/metadata/chunk_metadata.h"
#include "client/audio/metadata/flac_blocks.h"
#include "client/audio/metadata/tags.h"
#include "client/audio/reading/data_chunk.h"
#include "client/audio/reading/ogg_pages.h"
#include "client/audio/reading/trailer.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

bool IsWavLike(const SampleHeader& header) {
  return header.syntax.container == Container::kWav || header.syntax.container == Container::kW64;
}

int64_t WavField(const SampleHeader& header, size_t offset, size_t size) {
  return IsWavLike(header) ? Field(header.format_chunk, offset, size, header.syntax.order) : 0;
}

// The format of samples that need no decoding, but for unsigned bytes, which count as S16.
std::optional<AudioFormat> PlainFormatOf(const SampleHeader& header, bool is_waves) {
  const auto channels = static_cast<int>(WavField(header, 2, 2));
  const auto rate = static_cast<double>(WavField(header, 4, 4));
  if (header.syntax.order != ByteOrder::kLittle || channels == 0 || rate == 0) return std::nullopt;
  // Waves writes floats, and anything in the other fields.
  if (is_waves) return AudioFormat{SampleFormat::kF32, channels, rate};
  const int64_t sample_bytes = (WavField(header, 14, 2) + 7) / 8;
  if (WavField(header, 12, 2) != sample_bytes * channels) return std::nullopt;
  for (const SampleFormat format : {SampleFormat::kF32, SampleFormat::kF64, SampleFormat::kS16,
                                    SampleFormat::kS24, SampleFormat::kS32}) {
    if (WavCodecOf(header) == (IsInteger(format) ? kWavInteger : kWavFloat) &&
        BytesPerSample(format) == std::max<int64_t>(2, sample_bytes) && sample_bytes > 0) {
      return AudioFormat{format, channels, rate};
    }
  }
  return std::nullopt;
}

absl::StatusOr<FileRange> ReadToEnd(InputFile& file) {
  if (!file.bytes_left()) {
    Notify(fmt::format("{} is not plain WAV, so it is read to its end first", file.name()));
  }
  return FileRange::RestOf(file);
}

absl::Status PassTrailer(InputFile& file, const ChunkSyntax& syntax, Part& part) {
  RETURN_IF_ERROR(ReadTrailer(file, syntax, part.metadata));
  part.has_successor = file.bytes_left() > 0;
  return absl::OkStatus();
}

DecoderOr OpenEncodedChunk(InputFile& file, const SampleHeader& header, const FileFormat& format,
                           Precision precision, Part& part) {
  ASSIGN_OR_RETURN(FileRange range, ReadToEnd(file));
  const int64_t start = file.position();
  file.Skip(header.size);
  ASSIGN_OR_RETURN(const int64_t data_bytes, DataChunk(file, header, 1, part).SkipAll());
  RETURN_IF_ERROR(PassTrailer(file, header.syntax, part));
  const int codec = IsWavLike(header) ? WavCodecOf(header) : 0;
  if (codec == 0x50 || codec == 0x55) {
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
    int64_t size = data_bytes + header.size_excess;
    if (header.size_field_bytes == 4 && size > UINT32_MAX) {
      if (format.container != Container::kAu)
        return CannotDecode(file.name(), format, "it is larger than its header can say");
      size = UINT32_MAX;
    }
    range.Patch(header.size_field, ToBytes(size, header.size_field_bytes, header.syntax.order));
    if (format.container == Container::kAiff ||
        (format.container == Container::kWav && header.size_field_bytes == 4)) {
      range.Patch(4, ToBytes(range.size() - 8, 4, header.syntax.order));
    }
  }
  return OpenWithLibsndfile(std::move(range), format, precision, part);
}

DecoderOr OpenChunks(InputFile& file, const SampleHeader& header, const FileFormat& format,
                     Precision precision, Part& part) {
  Lookahead bytes(file);
  for (const ChunkPlace& chunk : header.other_chunks)
    ReadChunk(bytes, chunk, header.syntax, part.metadata);
  if (IsWavLike(header))
    part.metadata.layout = ReadWavLayout(header.format_chunk, header.syntax.order);
  const bool is_waves = bytes.Has(0, "wvIR");
  if (const std::optional<AudioFormat> plain = PlainFormatOf(header, is_waves)) {
    part.audio = *plain;
    file.Skip(header.size);
    return OpenPlain(file, header, !is_waves && WavField(header, 14, 2) <= 8, part);
  }
  ASSIGN_OR_RETURN(auto decoder, OpenEncodedChunk(file, header, format, precision, part));
  if (Slice(header.format_chunk, 8, 4) == "alac")
    part.metadata.layout = AlacLayout(part.audio.channel_count);
  return decoder;
}

// For a format that has no chunks, or a header that we cannot follow.
DecoderOr OpenStream(InputFile& file, const FileFormat& format, Precision precision, Part& part) {
  ASSIGN_OR_RETURN(FileRange range, ReadToEnd(file));
  int64_t size = 0;
  DecoderOr decoder;
  if (format.container == Container::kMpeg) {
    decoder = OpenMpeg(std::move(range), part, size);
  } else {
    if (format.container == Container::kFlac) {
      size = SurveyFlac(range, part);
    } else if (format.container == Container::kVorbis || format.container == Container::kOpus) {
      size = SurveyOgg(range, format.container, part);
    } else {
      // Another file from the same program starts in the same way.
      constexpr int64_t kStartBytes = 24;
      size = range.Find(range.Read(0, kStartBytes), kStartBytes);
    }
    range.KeepFirst(size);
    decoder = OpenWithLibsndfile(std::move(range), format, precision, part);
  }
  RETURN_IF_ERROR(decoder.status());
  file.Skip(size);
  RETURN_IF_ERROR(PassTrailer(file, ChunkSyntax(), part));
  return decoder;
}

}  // namespace

DecoderOr OpenPart(InputFile& file, const FileFormat& format, Precision precision, Part& part) {
  using enum Container;
  Lookahead bytes(file);
  while (const size_t size = Id3TagBytes(bytes, 0)) {
    if (size <= kMaxLookahead) ReadId3v2(bytes.At(0, size), part.metadata);
    file.Skip(size);
  }
  const Container container = format.container;
  std::optional<SampleHeader> header;
  if (container == kWav || container == kW64 || container == kAiff || container == kCaf ||
      container == kAu) {
    header = PeekSampleHeader(bytes, 0, container);
  }
  RETURN_IF_ERROR(bytes.status());
  return header ? OpenChunks(file, *header, format, precision, part)
                : OpenStream(file, format, precision, part);
}

}  // namespace faltung::audio
