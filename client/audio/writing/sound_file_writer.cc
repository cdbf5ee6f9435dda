// Writes AIFF, CAF, AU, FLAC, Ogg and MP3. libsndfile writes the samples, and the metadata is added
// to the finished file.

#include <ogg/ogg.h>

#include <algorithm>
#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "client/audio/formats/chunks.h"
#include "client/audio/io/sound_file.h"
#include "client/audio/metadata/channel_layout.h"
#include "client/audio/metadata/chunk_metadata.h"
#include "client/audio/metadata/flac_blocks.h"
#include "client/audio/metadata/tags.h"
#include "client/audio/samples/rechunker.h"
#include "client/audio/writing/audio_writer.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

int SoundFileFormat(Container container, SampleFormat format) {
  using enum Container;
  using enum SampleFormat;
  if (container == kVorbis) return SF_FORMAT_OGG | SF_FORMAT_VORBIS;
  if (container == kOpus) return SF_FORMAT_OGG | SF_FORMAT_OPUS;
  if (container == kMpeg) return SF_FORMAT_MPEG | SF_FORMAT_MPEG_LAYER_III;
  const std::map<Container, int> types = {
      {kFlac, SF_FORMAT_FLAC}, {kAiff, SF_FORMAT_AIFF}, {kCaf, SF_FORMAT_CAF}, {kAu, SF_FORMAT_AU}};
  const std::map<SampleFormat, int> subtypes = {{kF32, SF_FORMAT_FLOAT},
                                                {kF64, SF_FORMAT_DOUBLE},
                                                {kS16, SF_FORMAT_PCM_16},
                                                {kS24, SF_FORMAT_PCM_24},
                                                {kS32, SF_FORMAT_PCM_32}};
  return types.at(container) | subtypes.at(format);
}

class SoundFileWriter final : public AudioWriter {
 public:
  absl::Status Write(std::span<const std::byte> frames) override {
    data_bytes_ += std::ssize(frames);
    RETURN_IF_ERROR(CheckSize(data_bytes_));
    return blocks_->Add(frames);
  }

  absl::Status Finish() override {
    RETURN_IF_ERROR(blocks_->Flush());
    if (data_bytes_ == 0 && container_ == Container::kOpus) {
      return BadInput("cannot write {}: the output is empty, and Opus needs at least one frame",
                      file_->name());
    }
    // Encoders write even their header only with the first frames.
    if (data_bytes_ == 0) sf_command(sound_.get(), SFC_UPDATE_HEADER_NOW, nullptr, 0);
    sound_.reset();
    // A device cannot be read back.
    const bool can_tag = file_->is_new_file() && range_.status().ok();
    if (can_tag && IsOgg(container_)) SetOggSerial();
    if (can_tag) WriteMetadata();
    RETURN_IF_ERROR(range_.status());
    RETURN_IF_ERROR(CheckSize(range_.size()));
    return Commit(can_tag ? container_ : Container::kOther);
  }

 private:
  absl::Status Begin(std::optional<int64_t> /*max_frames*/, Length /*length*/) override {
    range_ = FileRange(file_->descriptor(), file_->name(), 0, 0);
    if (IsOgg(container_)) RETURN_IF_ERROR(UseVorbisOrder());
    // libsndfile would open the file, and then write nothing that can be read.
    if (container_ == Container::kVorbis && audio_.sample_rate_hz > 200'000) {
      return BadInput("cannot write {} at {} Hz, which is too high for Vorbis. A .wav would do.",
                      file_->name(), audio_.sample_rate_hz);
    }
    SF_INFO info = {.samplerate = static_cast<int>(audio_.sample_rate_hz),
                    .channels = audio_.channel_count,
                    .format = SoundFileFormat(container_, audio_.format)};
    absl::StatusOr<SoundFile> sound = OpenSoundFile(range_, SFM_WRITE, info);
    RETURN_IF_ERROR(range_.status());
    if (!sound.ok()) {
      return BadInput("cannot write {} with {} channels at {} Hz: {} A .wav would do.",
                      file_->name(), info.channels, audio_.sample_rate_hz,
                      std::string(sound.status().message()));
    }
    sound_ = *std::move(sound);
    // What the Vorbis encoder makes depends on its blocks, and it keeps a whole one on the stack.
    constexpr int64_t kBlockFrames = 8192;
    blocks_.emplace(kBlockFrames * audio_.frame_bytes(),
                    std::bind_front(&SoundFileWriter::WriteBlock, this));
    // The PEAK chunk costs time, and holds the time of day.
    sf_command(sound_.get(), SFC_SET_ADD_PEAK_CHUNK, nullptr, SF_FALSE);
    // Without PEAK the header is shorter, and the rest of the longer one would count as samples.
    if (container_ == Container::kAiff && file_->is_new_file()) {
      const int64_t end = range_.Seek(0, SEEK_CUR);
      range_.Replace(end, range_.size() - end, "");
    }
    return range_.status();
  }

  absl::Status WriteBlock(std::span<const std::byte> frames) {
    if (IsOgg(container_)) {
      const std::string_view bytes(reinterpret_cast<const char*>(frames.data()), frames.size());
      sample_hash_ = 31 * sample_hash_ + std::hash<std::string_view>()(bytes);
    }
    if (!places_.empty())
      frames =
          Reorder(frames, BytesPerSample(audio_.format), places_, Direction::kToFile, reordered_);
    const int64_t count = std::ssize(frames) / audio_.frame_bytes();
    const bool is_whole = WriteFrames(frames.data(), count) == count;
    RETURN_IF_ERROR(range_.status());
    if (is_whole) return absl::OkStatus();
    return BadInput("cannot write {}: {}", file_->name(), sf_strerror(sound_.get()));
  }

  // libsndfile gives the pages a random serial number. One that comes from the samples makes the
  // file the same in every run, and still differs from that of another file joined to it.
  void SetOggSerial() {
    constexpr int64_t kFixedBytes = 27;  // These end in the number of segments, whose sizes follow.
    for (int64_t at = 0; at < range_.size() && range_.status().ok();) {
      std::string header =
          range_.Read(at, kFixedBytes + Little(range_.Read(at, kFixedBytes), 26, 1));
      int64_t body_bytes = 0;
      for (const char size : Slice(header, kFixedBytes)) body_bytes += static_cast<uint8_t>(size);
      std::string body = range_.Read(at + std::ssize(header), body_bytes);
      if (std::ssize(header) < kFixedBytes) return;
      header.replace(14, 4, ToBytes(static_cast<int64_t>(sample_hash_ & INT32_MAX), 4));
      ogg_page page = {reinterpret_cast<unsigned char*>(header.data()), std::ssize(header),
                       reinterpret_cast<unsigned char*>(body.data()), std::ssize(body)};
      ogg_page_checksum_set(&page);
      range_.Replace(at, std::ssize(header), header);
      at += std::ssize(header) + body_bytes;
    }
  }

  absl::Status CheckSize(int64_t bytes) const {
    if (container_ != Container::kAiff || bytes <= UINT32_MAX - 4096) return absl::OkStatus();
    return BadInput("{} cannot hold more than 4 GiB; write .wav, .w64 or .caf", file_->name());
  }

  // Ogg has one layout for each channel count. A signal with another layout is reordered as if it
  // had Ogg's, so that reading the file gives the same order back.
  absl::Status UseVorbisOrder() {
    constexpr uint32_t kFrontAndLfe = 0xf;
    constexpr uint32_t kSurround51Side = 0x60f;
    constexpr uint32_t kSurround50Side = 0x607;
    const ChannelLayout& ours = metadata_.layout;
    const ChannelLayout theirs = VorbisLayout(audio_.channel_count);
    places_ = theirs.places;
    const bool is_opus = container_ == Container::kOpus;
    const bool filters_lfe =
        is_opus ? (theirs.mask & kFrontAndLfe) == kFrontAndLfe : audio_.channel_count == 6;
    if (filters_lfe && (ours.mask & kFrontAndLfe) != kFrontAndLfe) {
      const std::string fault =
          fmt::format("{} takes the fourth of {} channels for the LFE, and keeps only its bass",
                      is_opus ? "Opus" : "Vorbis", audio_.channel_count);
      if (ours.is_stated())
        return BadInput("cannot write {}: {}, but the input has no LFE there. Write .flac or .wav",
                        file_->name(), fault);
      notices_.push_back(Warning("{}", fault));
    }
    // Ogg's one pair of surround channels stands for those at the sides as well.
    const bool is_kept =
        !ours.is_ambisonic &&
        (ours.mask == theirs.mask || ours.mask == kSurround51Side || ours.mask == kSurround50Side);
    if (ours.is_stated() && !is_kept) {
      notices_.push_back(Warning(
          "{} cannot hold the channel layout, so players will use other speakers", file_->name()));
    }
    return absl::OkStatus();
  }

  void WriteMetadata() {
    const ChannelLayout& layout = metadata_.layout;
    if (IsOgg(container_)) return WriteOggTags(metadata_, range_, container_, losses_);
    if (container_ == Container::kAiff || container_ == Container::kCaf) return AppendChunks();
    if (container_ == Container::kFlac ? layout.is_ambisonic : layout.is_stated())
      losses_.emplace_back("the channel layout");
    if (container_ == Container::kFlac) WriteFlacBlocks(metadata_, range_, losses_);
    if (container_ == Container::kMpeg) range_.Replace(0, 0, MakeId3v2(metadata_, losses_));
  }

  void AppendChunks() {
    // libsndfile counts an AIFF's pad byte as a sample's, which ffmpeg reports as an error.
    if (container_ == Container::kAiff && data_bytes_ % 2 == 1) {
      constexpr int64_t kLeadBytes = 8;
      range_.Replace(range_.size() - 1 - data_bytes_ - kLeadBytes - 4, 4,
                     ToBytes(kLeadBytes + data_bytes_, 4, ByteOrder::kBig));
    }
    std::string chunks;
    for (const NativeChunk& chunk : MakeChunks(metadata_, container_, losses_))
      chunks += MakeChunk(SyntaxOf(container_), chunk.id, chunk.body);
    if (chunks.empty()) return;
    // libsndfile pads a CAF as if it were an AIFF, which would hide the next chunk.
    const int64_t padding = container_ == Container::kCaf ? data_bytes_ % 2 : 0;
    range_.Replace(range_.size() - padding, padding, chunks);
    if (container_ == Container::kAiff)
      range_.Replace(4, 4, ToBytes(range_.size() - 8, 4, ByteOrder::kBig));
  }

  // Integers go in as they are. libsndfile's own conversion scales unevenly, and floors.
  int64_t WriteFrames(const std::byte* bytes, int64_t count) {
    SNDFILE* const sound = sound_.get();
    if (audio_.format == SampleFormat::kF32)
      return sf_writef_float(sound, reinterpret_cast<const float*>(bytes), count);
    if (audio_.format == SampleFormat::kF64)
      return sf_writef_double(sound, reinterpret_cast<const double*>(bytes), count);
    // All are widened to 32 bits, since libsndfile 1.2.0 garbles a stereo MP3 that it gets as
    // shorts.
    const size_t size = BytesPerSample(audio_.format);
    widened_.assign(count * audio_.channel_count, 0);
    for (size_t i = 0; i < widened_.size(); ++i) {
      std::copy_n(bytes + size * i, size, reinterpret_cast<std::byte*>(&widened_[i]) + 4 - size);
    }
    return sf_writef_int(sound, widened_.data(), count);
  }

  FileRange range_{-1, "", 0, 0};
  std::optional<Rechunker> blocks_;
  size_t sample_hash_ = 0;
  std::vector<int> places_;  // For each channel, its place in the file. Empty for WAV's order.
  std::vector<std::byte> reordered_;
  std::vector<int32_t> widened_;
  SoundFile sound_{nullptr, sf_close};
};

}  // namespace

std::unique_ptr<AudioWriter> NewSoundFileWriter() { return std::make_unique<SoundFileWriter>(); }

}  // namespace faltung::audio
