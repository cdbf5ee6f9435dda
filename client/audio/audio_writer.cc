#include "client/audio/audio_writer.h"

#include <absl/strings/str_join.h>
#include <fcntl.h>
#include <sndfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cmath>
#include <cstring>
#include <map>
#include <utility>
#include <vector>

#include "client/audio/wav_header.h"
#include "client/common/errors.h"
#include "client/common/input_file.h"
#include "client/common/output_file.h"

namespace faltung::audio {
namespace {

const std::map<std::string, int>& ContainersByExtension() {
  constexpr int kVorbis = SF_FORMAT_OGG | SF_FORMAT_VORBIS;
  static const auto* const kContainers = new std::map<std::string, int>{
      {".wav", SF_FORMAT_WAV},   {".rf64", SF_FORMAT_RF64},
      {".w64", SF_FORMAT_W64},   {".aif", SF_FORMAT_AIFF},
      {".aiff", SF_FORMAT_AIFF}, {".aifc", SF_FORMAT_AIFF},
      {".caf", SF_FORMAT_CAF},   {".au", SF_FORMAT_AU},
      {".flac", SF_FORMAT_FLAC}, {".ogg", kVorbis},
      {".oga", kVorbis},         {".opus", SF_FORMAT_OGG | SF_FORMAT_OPUS},
      {".raw", SF_FORMAT_RAW},   {".mp3", SF_FORMAT_MPEG | SF_FORMAT_MPEG_LAYER_III},
      {".pcm", SF_FORMAT_RAW},   {".bin", SF_FORMAT_RAW},
      {".dbl", SF_FORMAT_RAW}};
  return *kContainers;
}

bool IsLossy(int container) { return (container & SF_FORMAT_SUBMASK) != 0; }

int SoundFileFormat(int container, SampleFormat format) {
  using enum SampleFormat;
  const std::map<SampleFormat, int> subtypes = {{kF32, SF_FORMAT_FLOAT},
                                                {kF64, SF_FORMAT_DOUBLE},
                                                {kS16, SF_FORMAT_PCM_16},
                                                {kS24, SF_FORMAT_PCM_24},
                                                {kS32, SF_FORMAT_PCM_32}};
  return IsLossy(container) ? container : container | subtypes.at(format);
}

// Raw samples, or WAV whose length is not known when its header goes out.
class PlainWriter final : public AudioWriter {
 public:
  PlainWriter(std::unique_ptr<OutputFile> file, const AudioFormat& audio, Header header)
      : file_(std::move(file)),
        audio_(audio),
        has_header_(header == Header::kWav),
        start_(lseek(file_->descriptor(), 0, SEEK_CUR)) {}

  absl::Status Begin() {
    return has_header_ ? file_->Write(MakeWavHeader(audio_, std::nullopt)) : absl::OkStatus();
  }

  absl::Status Write(std::span<const std::byte> frames) override {
    data_bytes_ += std::ssize(frames);
    return file_->Write(frames);
  }

  absl::Status Finish() override {
    // Standard output may be a file after all, and then it gets the true length.
    const int descriptor = file_->descriptor();
    if (has_header_ && start_ >= 0 && (fcntl(descriptor, F_GETFL) & O_APPEND) == 0) {
      const std::string header = MakeWavHeader(audio_, data_bytes_);
      if (pwrite(descriptor, header.data(), header.size(), start_) < 0) {
        return SystemError("write", file_->name(), errno);
      }
    }
    return file_->Commit();
  }

 private:
  std::unique_ptr<OutputFile> file_;
  AudioFormat audio_;
  bool has_header_;
  off_t start_;
  int64_t data_bytes_ = 0;
};

class SoundFileWriter final : public AudioWriter {
 public:
  SoundFileWriter(std::unique_ptr<OutputFile> file, const AudioFormat& audio)
      : file_(std::move(file)), audio_(audio) {}

  absl::Status Begin(int container, bool may_be_long) {
    const bool may_become_rf64 = container == SF_FORMAT_WAV && may_be_long;
    if (may_become_rf64) container = SF_FORMAT_RF64;
    has_short_sizes_ = container == SF_FORMAT_WAV || container == SF_FORMAT_AIFF;
    SF_INFO info = {.samplerate = static_cast<int>(audio_.sample_rate_hz),
                    .channels = audio_.channel_count,
                    .format = SoundFileFormat(container, audio_.format)};
    // libsndfile loses some write errors, of encoders and when it closes. These calls keep them.
    SF_VIRTUAL_IO calls = {Length, Seek, ReadBack, WriteBytes, Tell};
    sound_.reset(sf_open_virtual(&calls, SFM_WRITE, &info, this));
    RETURN_IF_ERROR(write_status_);
    if (sound_ == nullptr) {
      return BadInput("cannot write {} with {} channels at {} Hz: {} A .wav would do.",
                      file_->name(), info.channels, audio_.sample_rate_hz, sf_strerror(nullptr));
    }
    // The PEAK chunk costs time, and holds the time of day.
    if (container != SF_FORMAT_RF64)
      sf_command(sound_.get(), SFC_SET_ADD_PEAK_CHUNK, nullptr, SF_FALSE);
    if (may_become_rf64) sf_command(sound_.get(), SFC_RF64_AUTO_DOWNGRADE, nullptr, SF_TRUE);
    return absl::OkStatus();
  }

  absl::Status Write(std::span<const std::byte> frames) override {
    constexpr int64_t kMaxShortBytes = UINT32_MAX - 4096;
    // The Vorbis encoder keeps a whole call's samples on the stack.
    constexpr int64_t kMaxFrames = 65536;
    data_bytes_ += std::ssize(frames);
    if (has_short_sizes_ && data_bytes_ > kMaxShortBytes) {
      return BadInput("{} cannot hold more than 4 GiB; write .rf64, .w64 or .caf", file_->name());
    }
    while (!frames.empty()) {
      const int64_t count = std::min(kMaxFrames, std::ssize(frames) / audio_.frame_bytes());
      const bool is_whole = WriteFrames(frames.data(), count) == count;
      RETURN_IF_ERROR(write_status_);
      if (!is_whole)
        return BadInput("cannot write {}: {}", file_->name(), sf_strerror(sound_.get()));
      frames = frames.subspan(count * audio_.frame_bytes());
    }
    return absl::OkStatus();
  }

  absl::Status Finish() override {
    // Encoders write even their header only with the first frames.
    if (data_bytes_ == 0) sf_command(sound_.get(), SFC_UPDATE_HEADER_NOW, nullptr, 0);
    sound_.reset();
    RETURN_IF_ERROR(write_status_);
    return file_->Commit();
  }

 private:
  // Integers go in as they are. libsndfile's own conversion scales unevenly, and floors.
  int64_t WriteFrames(const std::byte* bytes, int64_t count) {
    SNDFILE* const sound = sound_.get();
    switch (audio_.format) {
      case SampleFormat::kF32:
        return sf_writef_float(sound, reinterpret_cast<const float*>(bytes), count);
      case SampleFormat::kF64:
        return sf_writef_double(sound, reinterpret_cast<const double*>(bytes), count);
      case SampleFormat::kS16:
        return sf_writef_short(sound, reinterpret_cast<const int16_t*>(bytes), count);
      case SampleFormat::kS32:
        return sf_writef_int(sound, reinterpret_cast<const int32_t*>(bytes), count);
      case SampleFormat::kS24:
        break;
    }
    widened_.assign(count * audio_.channel_count, 0);
    for (size_t i = 0; i < widened_.size(); ++i) {
      std::memcpy(reinterpret_cast<std::byte*>(&widened_[i]) + 1, bytes + 3 * i, 3);
    }
    return sf_writef_int(sound, widened_.data(), count);
  }

  static int DescriptorOf(void* self) {
    return static_cast<SoundFileWriter*>(self)->file_->descriptor();
  }
  static sf_count_t Length(void* self) {
    struct stat info {};
    return fstat(DescriptorOf(self), &info) == 0 ? info.st_size : 0;
  }
  static sf_count_t Seek(sf_count_t offset, int whence, void* self) {
    return lseek(DescriptorOf(self), offset, whence);
  }
  static sf_count_t Tell(void* self) { return Seek(0, SEEK_CUR, self); }
  static sf_count_t ReadBack(void* out, sf_count_t size, void* self) {
    return std::max<sf_count_t>(0, read(DescriptorOf(self), out, size));
  }
  static sf_count_t WriteBytes(const void* bytes, sf_count_t size, void* self) {
    auto& writer = *static_cast<SoundFileWriter*>(self);
    writer.write_status_.Update(writer.file_->Write(
        std::span(static_cast<const std::byte*>(bytes), static_cast<size_t>(size))));
    return writer.write_status_.ok() ? size : 0;
  }

  std::unique_ptr<OutputFile> file_;
  AudioFormat audio_;
  bool has_short_sizes_ = false;
  int64_t data_bytes_ = 0;
  std::vector<int32_t> widened_;
  absl::Status write_status_;
  std::unique_ptr<SNDFILE, decltype(&sf_close)> sound_{nullptr, sf_close};
};

}  // namespace

bool Destination::has_header() const { return container != SF_FORMAT_RAW; }

bool Destination::is_lossy() const { return IsLossy(container); }

absl::StatusOr<Destination> ChooseDestination(const std::string& path,
                                              std::optional<SampleFormat> requested,
                                              Header unnamed) {
  using enum SampleFormat;
  const std::string extension = ExtensionOf(path);
  const auto& containers = ContainersByExtension();
  const auto found = containers.find(extension);
  if (found == containers.end() && !extension.empty()) {
    return BadUsage("cannot tell from {} what to write; end it in one of {}", path,
                    absl::StrJoin(containers, " ", [](std::string* out, const auto& known) {
                      *out += known.first;
                    }));
  }
  const int fallback = unnamed == Header::kWav ? SF_FORMAT_WAV : SF_FORMAT_RAW;
  const int container = extension.empty() ? fallback : found->second;
  const bool is_flac = container == SF_FORMAT_FLAC;
  const SampleFormat format = requested.value_or(is_flac               ? kS24
                                                 : extension == ".dbl" ? kF64
                                                                       : kF32);
  if (is_flac && format != kS16 && format != kS24) {
    return BadUsage("FLAC cannot hold {}; choose s16 or s24, or write a .wav", NameOf(format));
  }
  return Destination{path, container, format};
}

absl::StatusOr<std::unique_ptr<AudioWriter>> AudioWriter::Create(
    const Destination& destination, int channel_count, double sample_rate_hz,
    std::optional<int64_t> max_frames, const Metadata& /*metadata*/, Length /*length*/) {
  const int container = destination.container;
  if (destination.has_header() &&
      (sample_rate_hz < 1 || sample_rate_hz > INT_MAX || std::fmod(sample_rate_hz, 1) != 0)) {
    return BadUsage(
        "the header of {} needs a whole sample rate; give one with --rate, or write .raw",
        destination.path);
  }
  const AudioFormat audio = {destination.format, channel_count, sample_rate_hz};
  ASSIGN_OR_RETURN(auto file, OutputFile::Create(destination.path));
  if (container == SF_FORMAT_RAW || (container == SF_FORMAT_WAV && !file->is_new_file())) {
    auto writer = std::make_unique<PlainWriter>(
        std::move(file), audio, container == SF_FORMAT_WAV ? Header::kWav : Header::kNone);
    RETURN_IF_ERROR(writer->Begin());
    return writer;
  }
  if (lseek(file->descriptor(), 0, SEEK_CUR) < 0) {
    return BadUsage("{} is a pipe, which takes WAV or raw samples only", file->name());
  }
  auto writer = std::make_unique<SoundFileWriter>(std::move(file), audio);
  RETURN_IF_ERROR(
      writer->Begin(container, !max_frames || *max_frames > INT32_MAX / audio.frame_bytes()));
  return writer;
}

}  // namespace faltung::audio
