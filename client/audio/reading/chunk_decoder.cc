// Reads the samples that follow a header, and finds where they end. What may come after them is the
// trailer: chunks, tags and padding. Then another whole file may follow.

#include <algorithm>
#include <array>
#include <chrono>
#include <optional>
#include <string_view>
#include <utility>
#include <vector>

#include "client/audio/formats/frame_sync.h"
#include "client/audio/io/lookahead.h"
#include "client/audio/metadata/chunk_metadata.h"
#include "client/audio/metadata/tags.h"
#include "client/audio/reading/decoder.h"
#include "client/lib/status.h"

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

// A longer run of zeros than this is silence, and not padding.
constexpr int64_t kMaxPaddingBytes = 1 << 16;
constexpr size_t kId3v1Bytes = 128;
constexpr int64_t kId3v1ExtensionBytes = 227;

constexpr std::array kFileStarts = {
    "RIFF????WAVE"sv,  "RF64????WAVE"sv,         "RIFX????WAVE"sv, "BW64????WAVE"sv,
    "FORM????AIF"sv,   "riff\x2e\x91\xcf\x11"sv, "caff\0\1\0\0"sv, ".snd\0\0\0?????\0\0\0"sv,
    "fLaC?\0\0\x22"sv, "OggS\0\2\0\0"sv,         "ID3\3\0?\0"sv,   "ID3\4\0?\0"sv,
    "APETAGEX"sv,      "LYRICSBEGIN"sv};
// Each pattern has at least six known bytes, so that samples do not match by chance.
constexpr std::array kChunkStarts = {
    "LIST????INFO"sv, "LIST????adtl"sv, "id3 ????ID3"sv, "ID3 ????ID3"sv, "bext??\0\0"sv,
    "iXML???\0<"sv,   "axml???\0<"sv,   "_PMX???\0<"sv,  "cue ??\0\0"sv,  "smpl??\0\0"sv,
    "inst??\0\0"sv,   "acid??\0\0"sv,   "cart??\0\0"sv,  "chna??\0\0"sv,  "DISP??\0\0"sv,
    "JUNK??\0\0"sv,   "PAD ??\0\0"sv,   "MARK\0\0"sv,    "INST\0\0"sv,    "COMT\0\0"sv,
    "NAME\0\0"sv,     "ANNO\0\0"sv,     "APPL\0\0"sv};

template <typename Patterns>
bool HasAny(Lookahead& bytes, int64_t offset, const Patterns& patterns) {
  return std::any_of(patterns.begin(), patterns.end(),
                     [&](std::string_view pattern) { return bytes.Has(offset, pattern); });
}

template <typename Test>
bool AnyEndPattern(Test test) {
  return std::any_of(kFileStarts.begin(), kFileStarts.end(), test) ||
         std::any_of(kChunkStarts.begin(), kChunkStarts.end(), test) || test("TAG");
}

int64_t AfterZeros(Lookahead& bytes, int64_t offset) {
  if (!bytes.Has(offset, "\0"sv)) return offset;
  const std::string_view next = bytes.At(offset, kMaxPaddingBytes);
  return offset + static_cast<int64_t>(std::min(next.find_first_not_of('\0'), next.size()));
}

bool IsId3v1(Lookahead& bytes, int64_t offset) {
  return bytes.Has(offset, "TAG") && !bytes.EndsAt(offset + kId3v1Bytes - 1);
}

bool IsExtendedId3v1(Lookahead& bytes, int64_t offset) {
  return bytes.Has(offset, "TAG+") && IsId3v1(bytes, offset + kId3v1ExtensionBytes);
}

bool IsFileOrTag(Lookahead& bytes, int64_t offset) {
  if (IsExtendedId3v1(bytes, offset)) return true;
  const int64_t after = offset + int64_t{kId3v1Bytes};
  return HasAny(bytes, offset, kFileStarts) || Id3TagBytes(bytes, offset) > 0 ||
         (IsId3v1(bytes, offset) && (bytes.EndsAt(after) || HasAny(bytes, after, kFileStarts)));
}

// One in fifty samples looks like a chunk's name. So a chunk with an unknown name counts only if
// the end of the file, a tag or another chunk follows it.
std::optional<ChunkPlace> PeekRealChunk(Lookahead& bytes, int64_t offset,
                                        const ChunkSyntax& syntax) {
  constexpr std::array kKnownIds = {"LIST"sv, "id3 "sv, "ID3 "sv, "JUNK"sv, "bext"sv, "iXML"sv,
                                    "axml"sv, "cue "sv, "smpl"sv, "COMM"sv, "pakt"sv, "free"sv};
  if (IsFileOrTag(bytes, offset)) return std::nullopt;
  std::optional<ChunkPlace> chunk = PeekChunk(bytes, offset, syntax);
  if (!chunk || chunk->size < 0) return std::nullopt;
  if (HasAny(bytes, offset, kKnownIds)) return chunk;
  const int64_t end = chunk->body + chunk->size;
  if (end > int64_t{kMaxLookahead} / 4 || bytes.EndsAt(end - 1)) return std::nullopt;
  const int64_t next = AfterZeros(bytes, end);
  if (bytes.EndsAt(next + 1) || IsFileOrTag(bytes, next)) return chunk;
  const std::optional<ChunkPlace> following = PeekChunk(bytes, next, syntax);
  return following && following->size <= int64_t{kMaxLookahead} ? chunk : std::nullopt;
}

// Reads the next chunk, tag or padding, and gives its size, or 0 if something else comes next.
int64_t ReadTrailerItem(Lookahead& bytes, const ChunkSyntax& syntax, Metadata& metadata) {
  if (const int64_t zeros = AfterZeros(bytes, 0); zeros > 0) return zeros;
  if (const std::optional<ChunkPlace> chunk = PeekRealChunk(bytes, 0, syntax)) {
    ReadChunk(bytes, *chunk, syntax, metadata);
    const int64_t end = chunk->body + chunk->size;
    return end + (end < int64_t{kMaxLookahead} && bytes.EndsAt(end + 1) ? 1 : 0);
  }
  if (const size_t size = Id3TagBytes(bytes, 0); size > 0 && size <= kMaxLookahead) {
    // A tag that is followed by audio belongs to that audio.
    const int64_t next = AfterZeros(bytes, static_cast<int64_t>(size));
    if (!bytes.EndsAt(next) && !IsFileOrTag(bytes, next)) return 0;
    ReadId3v2(bytes.At(0, size), metadata);
    return next;
  }
  if (bytes.Has(0, "APETAGEX")) {
    const int64_t size = 32 + Little(bytes.At(12, 4), 0, 4);
    if (size <= int64_t{kMaxLookahead}) ReadApeTag(bytes.At(0, size), metadata);
    return size;
  }
  if (IsExtendedId3v1(bytes, 0)) return kId3v1ExtensionBytes;
  if (!IsId3v1(bytes, 0)) return 0;
  ReadId3v1(bytes.At(0, kId3v1Bytes), metadata);
  return kId3v1Bytes;
}

// Whether what lies at `offset`, where the header says that the samples end, is no more samples.
// Fewer than `frame_bytes` before the end of the file are padding.
bool IsTrailer(Lookahead& bytes, int64_t offset, const ChunkSyntax& syntax, int64_t frame_bytes) {
  if (bytes.EndsAt(offset + frame_bytes - 1)) return true;
  offset = AfterZeros(bytes, offset);
  return bytes.EndsAt(offset) || IsFileOrTag(bytes, offset) ||
         PeekRealChunk(bytes, offset, syntax) || HasFrames(bytes, offset, SyncFormat::kMpegAudio);
}

// Whether the `size` bytes at `offset` are chunks whose sizes add up to exactly that.
bool AreChunks(Lookahead& bytes, int64_t offset, int64_t size, const ChunkSyntax& syntax) {
  if (size <= 0 || !PeekChunk(bytes, offset, syntax)) return false;
  const int64_t end = offset + size;
  // Only the first chunk's name must be printable. A name that starts with zero is silence.
  while (offset < std::min<int64_t>(end, kMaxLookahead) && Big(bytes.At(offset, 1), 0, 1) != 0) {
    const int64_t body_bytes = Field(bytes.At(offset + 4, 4), 0, 4, syntax.order);
    offset += syntax.header_bytes() + body_bytes;
    if (offset != end) offset += syntax.PaddingAfter(body_bytes);
  }
  return offset == end;
}

// A quick search through samples of unknown length. Gives the first offset from `from` on where a
// trailer might start, or else the size of `bytes`. It tries the multiples of `step`, and if that
// is odd, also the offsets one pad byte later.
size_t FindPossibleEnd(std::span<const std::byte> bytes, size_t from, size_t step) {
  // Whether any of the patterns starts with these two bytes.
  static const std::array<bool, 1 << 16> kPairs = [] {
    std::array<bool, 1 << 16> pairs{};
    AnyEndPattern([&](std::string_view pattern) {
      pairs[Big(pattern, 0, 2)] = true;
      return false;
    });
    return pairs;
  }();
  const bool* const pairs = kPairs.data();
  const auto* const data = reinterpret_cast<const unsigned char*>(bytes.data());
  const size_t size = bytes.size();
  const size_t places = 1 + step % 2;
  for (size_t frame = from / step * step; frame < size; frame += step) {
    for (size_t at = frame; at < frame + places && at < size; ++at) {
      if ((at + 1 < size && !pairs[data[at] << 8 | data[at + 1]]) || at < from) continue;
      const std::string_view rest(reinterpret_cast<const char*>(data + at), size - at);
      const auto fits = [&](std::string_view pattern) {
        return StartsLike(rest, pattern.substr(0, rest.size()));
      };
      if (AnyEndPattern(fits)) return at;
    }
  }
  return size;
}

// Whether the unread bytes start with a chunk, a tag or a file that cannot be mistaken for samples.
bool IsCertainEnd(Lookahead& bytes) {
  return HasAny(bytes, 0, kChunkStarts) || HasAny(bytes, 0, kFileStarts) ||
         (bytes.Has(0, "TAG") && IsFileOrTag(bytes, 0));
}

// Reads samples that are plain numbers, and passes on a pipe's frames as those arrive.
//
// The size in the header is not trusted. It may be a placeholder, or too small because the recorder
// crashed or the size wrapped at 4 GiB. Then the samples reach to the next chunk, tag or file.
class ChunkDecoder final : public Decoder {
 public:
  ChunkDecoder(InputFile& file, const SampleHeader& header, const RawSignal& signal, Part& part)
      : file_(file),
        header_(header),
        type_(signal.type),
        frame_bytes_(signal.frame_bytes()),
        part_(part) {}

  absl::StatusOr<std::span<const std::byte>> Read(int64_t max_frames) override {
    stored_.resize(max_frames * frame_bytes_);
    ASSIGN_OR_RETURN(const int64_t size, ReadFrames(stored_));
    if (size == 0) RETURN_IF_ERROR(ReadTrailer(file_, header_.syntax, part_));
    return type_.Decode(std::span(stored_).first(size), decoded_);
  }

  // Works as SkipSamples does.
  absl::StatusOr<int64_t> SkipAll();

 private:
  // Fills the start of `out` with whole frames, and gives their size, or 0 after the last frame.
  absl::StatusOr<int64_t> ReadFrames(std::span<std::byte> out);
  // Decides whether the samples really end where the header says.
  absl::Status PassStatedEnd();
  // Gives how many of the bytes just read are samples, and puts the others back.
  absl::StatusOr<size_t> FindEnd(std::span<const std::byte> bytes);

  InputFile& file_;
  SampleHeader header_;
  RawType type_;
  int64_t frame_bytes_;
  Part& part_;
  // The bytes that the header still promises. Unset if the end must be found by looking for it.
  std::optional<int64_t> stated_bytes_ = header_.data_bytes;
  // Whether any further frame proves that the header's size is too small.
  bool is_past_stated_end_ = header_.is_unfinished;
  bool has_ended_ = false;
  int64_t bytes_read_ = 0;
  std::vector<std::byte> stored_;
  std::vector<std::byte> decoded_;
};

absl::StatusOr<int64_t> ChunkDecoder::ReadFrames(std::span<std::byte> out) {
  if (!has_ended_ && stated_bytes_ && *stated_bytes_ < frame_bytes_)
    RETURN_IF_ERROR(PassStatedEnd());
  if (has_ended_) return 0;
  if (stated_bytes_) out = out.first(std::min(std::ssize(out), *stated_bytes_));
  ASSIGN_OR_RETURN(size_t filled, file_.ReadAtLeast(frame_bytes_, out));
  has_ended_ = std::cmp_less(filled, frame_bytes_);
  if (!stated_bytes_) {
    ASSIGN_OR_RETURN(const size_t end, FindEnd(out.first(filled)));
    has_ended_ |= end < filled;
    filled = end;
  }
  const int64_t whole = static_cast<int64_t>(filled) / frame_bytes_ * frame_bytes_;
  const std::span<const std::byte> rest = out.first(filled).subspan(whole);
  bytes_read_ += whole;
  if (stated_bytes_) *stated_bytes_ -= whole;
  if (!has_ended_) {
    file_.Unread(rest);
  } else {
    const bool is_pad = bytes_read_ % 2 == 1 && rest.size() == 1;
    part_.is_truncated |= stated_bytes_ || (!rest.empty() && !is_pad);
  }
  if (whole > 0 && std::exchange(is_past_stated_end_, false)) {
    part_.notices.push_back(Warning(
        "{} has more samples than its header says, as after a crash or past 4 GiB; all were read",
        file_.name()));
  }
  return whole;
}

absl::StatusOr<int64_t> ChunkDecoder::SkipAll() {
  if (stated_bytes_) {
    bytes_read_ = std::min(*stated_bytes_, file_.bytes_left().value_or(0));
    bytes_read_ -= bytes_read_ % frame_bytes_;
    *stated_bytes_ -= bytes_read_;
    file_.Skip(bytes_read_);
  }
  std::vector<std::byte> ignored(std::max<int64_t>(frame_bytes_, 1 << 16));
  while (!has_ended_) RETURN_IF_ERROR(ReadFrames(ignored).status());
  RETURN_IF_ERROR(ReadTrailer(file_, header_.syntax, part_));
  return bytes_read_;
}

absl::Status ChunkDecoder::PassStatedEnd() {
  const int64_t odd_bytes = std::exchange(stated_bytes_, std::nullopt).value_or(0);
  Lookahead bytes(file_);
  // A pad byte should be 0, but need not be.
  const bool has_pad = (bytes_read_ + odd_bytes) % 2 == 1;
  for (int64_t end = odd_bytes; end <= odd_bytes + (has_pad ? 1 : 0) && !has_ended_; ++end) {
    has_ended_ = IsTrailer(bytes, end, header_.syntax, frame_bytes_) ||
                 AreChunks(bytes, end, header_.trailer_bytes - (end - odd_bytes), header_.syntax);
    if (has_ended_) file_.Skip(bytes.EndsAt(end + frame_bytes_ - 1) ? end + frame_bytes_ : end);
  }
  part_.is_truncated |= has_ended_ && odd_bytes > 0;
  is_past_stated_end_ = !has_ended_;
  return bytes.status();
}

absl::StatusOr<size_t> ChunkDecoder::FindEnd(std::span<const std::byte> bytes) {
  // The rest of a header comes at once, but a live source may take its time over the next samples.
  constexpr std::chrono::milliseconds kPatience(250);
  for (size_t at = 0; (at = FindPossibleEnd(bytes, at, frame_bytes_)) < bytes.size(); ++at) {
    file_.Unread(bytes.subspan(at));
    Lookahead ahead(file_, kPatience);
    const bool is_end = IsCertainEnd(ahead);
    RETURN_IF_ERROR(ahead.status());
    if (is_end) return at;
    file_.Skip(bytes.size() - at);
  }
  return bytes.size();
}

}  // namespace

DecoderOr OpenPlainWav(InputFile& file, const SampleHeader& header, const RawSignal& signal,
                       Part& part) {
  part.audio = signal.decoded();
  part.stored_format = part.audio.format;
  std::optional<int64_t> data_bytes = header.data_bytes;
  if (file.bytes_left()) {
    // Output to a pipe needs the true length and the trailer's metadata before the first sample.
    // The faults that this survey finds will show again when the samples are read.
    const int64_t start = file.position();
    Part survey = {.metadata = std::move(part.metadata)};
    ASSIGN_OR_RETURN(data_bytes, ChunkDecoder(file, header, signal, survey).SkipAll());
    part.metadata = std::move(survey.metadata);
    part.has_successor = survey.has_successor;
    part.is_frame_count_exact = true;
    file.SeekTo(start);
  }
  if (data_bytes) part.frame_count = *data_bytes / signal.frame_bytes();
  return std::make_unique<ChunkDecoder>(file, header, signal, part);
}

absl::StatusOr<int64_t> SkipSamples(InputFile& file, const SampleHeader& header, Part& part) {
  const RawSignal single_bytes = {.type = {RawType::Kind::kSigned, 1}};
  return ChunkDecoder(file, header, single_bytes, part).SkipAll();
}

absl::Status ReadTrailer(InputFile& file, const ChunkSyntax& syntax, Part& part) {
  Lookahead bytes(file);
  while (const int64_t size = ReadTrailerItem(bytes, syntax, part.metadata)) file.Skip(size);
  part.has_successor = file.bytes_left() > 0;
  return bytes.status();
}

}  // namespace faltung::audio
