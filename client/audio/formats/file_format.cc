#include "client/audio/formats/file_format.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <array>
#include <string>

#include "client/audio/formats/chunks.h"
#include "client/audio/formats/frame_sync.h"
#include "client/audio/io/bytes.h"
#include "client/audio/io/lookahead.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kUseFfmpeg =
    "Convert it, and give - as the file: ffmpeg -i {} -c:a pcm_f32le -f wav - | faltung ...";
constexpr std::string_view kNoSamples = "It holds no samples";
constexpr std::string_view kSaveArray = "Save the array as a WAV file or as raw samples";

// A format for our own decoders. With a demuxer, ffmpeg gets the codecs that those lack.
constexpr FileFormat Readable(std::string_view name, std::string_view demuxer = "",
                              Container container = Container::kOther) {
  return {FileKind::kAudio, name, kUseFfmpeg, container, demuxer};
}

constexpr FileFormat Foreign(std::string_view name, std::string_view demuxer) {
  return Readable(name, demuxer, Container::kForeign);
}

constexpr FileFormat Unreadable(std::string_view name, std::string_view remedy = kUseFfmpeg) {
  return {FileKind::kUnreadable, name, remedy};
}

constexpr FileFormat kWavFile = Readable("a WAV file", "wav", Container::kWav);
constexpr FileFormat kMpegFile = Readable("an MP3 or MP2 file", "", Container::kMpeg);
constexpr FileFormat kFlacFile = Readable("a FLAC file", "", Container::kFlac);
constexpr FileFormat kMatFile = {FileKind::kMat, "a MAT-file", kSaveArray};
constexpr FileFormat kZipFile = {FileKind::kZip, "a zip archive", "Unpack it: unzip {}"};
constexpr FileFormat kMovieFile = Foreign("a QuickTime file", "mov");

// The functions below confirm a format where a pattern alone is too weak. `start` is where the
// pattern matched.

// Text may start with the same letters as a header, but has no zero soon after them.
bool IsBinary(Lookahead& bytes, size_t start) {
  for (size_t i = start; i < start + 64; ++i) {
    if (bytes.Has(i, "\0"sv)) return true;
  }
  return false;
}

bool HasRiffForm(Lookahead& bytes, size_t start) {
  return IsLabel(bytes.At(start + 8, 8), 8) && IsBinary(bytes, start);
}

bool HasGzipFlags(Lookahead& bytes, size_t start) {
  const std::string_view header = bytes.At(start, 10);
  const int64_t level = Big(header, 8, 1);
  const int64_t system = Big(header, 9, 1);
  return header.size() == 10 && Big(header, 3, 1) < 32 && (level & ~6) == 0 &&
         (system == 0 || system == 3 || system == 7 || system == 10 || system == 11 ||
          system == 19 || system == 255);
}

bool HasZstdFlags(Lookahead& bytes, size_t start) {
  return (Big(bytes.At(start + 4, 1), 0, 1) & 0x18) == 0;
}

bool HasIrcamFields(Lookahead& bytes, size_t start) {
  const std::string_view header = bytes.At(start, 12);
  const int64_t channels = std::min(Little(header, 8, 4), Big(header, 8, 4));
  return channels > 0 && channels <= 1024 && bytes.Has(start + 1016, "\0\0\0\0\0\0\0\0"sv);
}

bool HasMpcName(Lookahead& bytes, size_t start) {
  return IsLabel(bytes.At(start + 2, 17), 17) && Big(bytes.At(start + 21, 1), 0, 1) <= 1;
}

// libsndfile would read the headers of the later blocks as samples.
bool HasSecondBlock(Lookahead& bytes, size_t start) {
  const size_t first = start + Little(bytes.At(start + 20, 2), 0, 2);
  return bytes.Has(first + 4 + Little(bytes.At(first + 1, 3), 0, 3), "\2");
}

bool HasJpegSegments(Lookahead& bytes, size_t start) {
  return Big(bytes.At(start + 3, 1), 0, 1) >= 0xdb &&
         bytes.Has(start + 4 + Big(bytes.At(start + 4, 2), 0, 2), "\xff") &&
         (IsLabel(bytes.At(start + 6, 4), 4) || bytes.Has(start + 3, "\xdb\0"sv));
}

struct Signature {
  std::string_view pattern;  // As for StartsLike. Its first byte is never a question mark.
  FileFormat format;
  bool (*confirm)(Lookahead& bytes, size_t start) = nullptr;
};

// The first signature that matches counts. Each is long enough not to occur in samples by chance.
constexpr Signature kSignatures[] = {
    {"RIFF????WAVE", kWavFile, IsBinary},
    {"RIFX????WAVE", kWavFile, IsBinary},
    {"RF64????WAVE", kWavFile, IsBinary},
    {"BW64????WAVE", kWavFile, IsBinary},
    {"wvIR????ver1", Readable("a Waves impulse response", "", Container::kWav), IsBinary},
    {"riff\x2e\x91\xcf\x11\xa5\xd6", Readable("a Wave64 file", "w64", Container::kW64)},
    {"FORM????AIF", Readable("an AIFF file", "aiff", Container::kAiff), IsBinary},
    {"caff\0\1\0\0desc"sv, Readable("a CAF file", "caf", Container::kCaf)},
    {".snd\0\0??????\0\0\0"sv, Readable("an AU file", "au", Container::kAu)},
    {"dns.??\0\0?????\0\0\0"sv, Readable("an AU file", "au", Container::kAu)},
    {"fLaC?\0\0\x22"sv, kFlacFile},
    {"OggS\0\2??????????????????????\1vorbis"sv,
     Readable("an Ogg Vorbis file", "ogg", Container::kVorbis)},
    {"OggS\0\2??????????????????????OpusHead"sv, Readable("an Opus file", "ogg", Container::kOpus)},
    {"FORM????8SVX", Readable("an Amiga IFF file", "iff"), IsBinary},
    {"FORM????16SV", Readable("an Amiga IFF file", "iff"), IsBinary},
    {" paf\0\0\0\0"sv, Readable("a PARIS audio file")},
    {"fap \0\0\0\0"sv, Readable("a PARIS audio file")},
    {"NIST_1A\n", Readable("a NIST SPHERE file", "nistsphere")},
    {"Creative Voice File\x1a", Foreign("a Creative Voice file of several blocks", "voc"),
     HasSecondBlock},
    {"Creative Voice File\x1a", Readable("a Creative Voice file", "voc")},
    {"\x64\xa3?\0"sv, Readable("an IRCAM file", "ircam"), HasIrcamFields},
    {"\0?\xa3\x64"sv, Readable("an IRCAM file", "ircam"), HasIrcamFields},
    {"PVF1\n", Readable("a Portable Voice file")},
    {"Extended Instrument: ??????????????????????\x1a", Readable("a FastTracker instrument")},
    {"\xf0\x7e?\1????????????????\xf7\xf0\x7e", Readable("a MIDI sample dump")},
    {"2BIT??????????\0"sv, Readable("an AVR file")},
    {"ALawSoundFile**\0"sv, Readable("a Psion sound file")},
    {"\1\4", Readable("an Akai MPC sample"), HasMpcName},
    {"\0\0\0\0\1\0\0\0\1\0\0\0\0\0\0\0\x0b\0\0\0samplerate"sv, Readable("a MAT-file of audio")},
    {"\0\0\3\xe8\0\0\0\1\0\0\0\1\0\0\0\0\0\0\0\x0bsamplerate"sv, Readable("a MAT-file of audio")},

    {"\x93NUMPY", {FileKind::kNpy, "a NumPy array", kSaveArray}},
    {"MATLAB 5.0 MAT-file, written by libsndfile",
     {FileKind::kMat, "a MAT-file of audio", kSaveArray, Container::kMat}},
    {"MATLAB ?.? MAT-file", kMatFile},
    {"PK\3\4?\0"sv, kZipFile},
    {"PK\5\6\0\0\0\0"sv, kZipFile},

    {"OggS\0\2??????????????????????\177FLAC"sv, Foreign("FLAC in an Ogg container", "ogg")},
    {"OggS\0\2??????????????????????Speex"sv, Foreign("an Ogg Speex file", "ogg")},
    {"OggS\0\2??????????????????????\x80theora"sv, Foreign("an Ogg Theora video", "ogg")},
    {"OggS\0"sv, Foreign("an Ogg file that does not start with Vorbis or Opus", "ogg")},
    {"\0\0??ftypqt"sv, kMovieFile},
    {"\0\0??ftyp"sv, Foreign("an MP4 or M4A file", "mov")},
    {"\0\0\0?styp"sv, Foreign("an MP4 segment", "mov")},
    {"\0???moov\0\0"sv, kMovieFile},
    {"\0\0\0\x08wide"sv, kMovieFile},
    {"\x1a\x45\xdf\xa3?\x42\x86", Foreign("a Matroska or WebM file", "matroska")},
    {"\x1a\x45\xdf\xa3\1\0\0"sv, Foreign("a Matroska or WebM file", "matroska")},
    {"\x30\x26\xb2\x75\x8e\x66\xcf\x11", Foreign("a WMA or ASF file", "asf")},
    {"wvpk???\0?\4"sv, Foreign("a WavPack file", "wv")},
    {"MAC ?\x0f", Foreign("a Monkey's Audio (APE) file", "ape"), IsBinary},
    {"TTA1?\0"sv, Foreign("a True Audio (TTA) file", "tta")},
    {"tBaK?\x2a"sv, Foreign("a TAK file", "tak"), IsBinary},
    {"ajkg\2", Foreign("a Shorten file", "shn")},
    {"MPCKSH", Foreign("a Musepack file", "mpc8")},
    {"MP+\7???\0"sv, Foreign("a Musepack file", "mpc")},
    {"MP+\x17???\0"sv, Foreign("a Musepack file", "mpc")},
    {"DSD \x1c\0\0\0"sv, Foreign("a DSD (DSF) file", "dsf")},
    {"FRM8????????DSD ", Foreign("a DSD (DFF) file", "iff")},
    {"#!AMR\n", Foreign("an AMR file", "amr")},
    {"#!AMR-WB\n", Foreign("an AMR file", "amr")},
    {"\x7f\xfe\x80\x01\xfc", Foreign("a DTS file", "dts")},
    {"FLV\1?\0\0\0\x09"sv, Foreign("a Flash video", "flv")},
    {".RMF\0\0\0"sv, Foreign("a RealMedia file", "rm")},
    {"nut/multimedia container", Foreign("a NUT file", "nut")},
    {"\x06\x0e\x2b\x34\2\5\1\1", Foreign("an MXF file", "mxf")},
    {"\0\0\1\xba????????\0\0\1"sv, Foreign("an MPEG program stream", "mpeg")},
    {"\0\0\1\xba??????????\0\0\1"sv, Foreign("an MPEG program stream", "mpeg")},
    {".SoX??\0\0"sv, Foreign("a file in SoX's own format", "sox")},
    {"RIFF????AVI ", Foreign("an AVI file", "avi"), IsBinary},
    {"RIFF????XWMA", Foreign("an xWMA file", "xwma"), IsBinary},
    {"RIFF????QLCM", Foreign("a QCP file", "qcp"), IsBinary},
    {"RIFF????WEBP", Unreadable("a WebP picture", kNoSamples), IsBinary},
    {"RIFF", Unreadable("a RIFF file other than WAV"), HasRiffForm},
    {"MThd\0\0\0\6"sv, Unreadable("a MIDI file", "It holds notes; render it: timidity -Ow {}")},
    {"\x89HDF\r\n\x1a\n",
     {FileKind::kHdf5, "an HDF5 or SOFA file",
      "Save the array that you need with h5py and numpy.save"}},
    {"\x1f\x8b\x08", Unreadable("compressed with gzip", "Unpack it: gzip -dc {} | faltung ..."),
     HasGzipFlags},
    {"BZh?1AY&SY", Unreadable("compressed with bzip2", "Unpack it: bzip2 -dc {} | faltung ...")},
    {"\3757zXZ\0"sv, Unreadable("compressed with xz", "Unpack it: xz -dc {} | faltung ...")},
    {"\x28\xb5\x2f\xfd", Unreadable("compressed with zstd", "Unpack it: zstd -dc {} | faltung ..."),
     HasZstdFlags},
    {"7z\xbc\xaf\x27\x1c", Unreadable("a 7z archive", "Unpack it: 7z x {}")},
    {"Rar!\x1a\7", Unreadable("a RAR archive", "Unpack it: unrar x {}")},
    {"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", Unreadable("an Excel workbook or another Office document",
                                                    "Save it as CSV: soffice --convert-to csv {}")},
    {"%PDF-?.", Unreadable("a PDF document", kNoSamples)},
    {"\x89PNG\r\n\x1a\n", Unreadable("a PNG picture", kNoSamples)},
    {"\xff\xd8\xff", Unreadable("a JPEG picture", kNoSamples), HasJpegSegments},
    {"GIF8?a", Unreadable("a GIF picture", kNoSamples), IsBinary},
    {"\177ELF??\1", Unreadable("an ELF program", kNoSamples)},
    {"SQLite format 3\0"sv, Unreadable("an SQLite database", kNoSamples)},
};

bool HasReadableCodec(Lookahead& bytes, size_t start) {
  // PCM, ADPCM, float, A-law, mu-law, IMA, GSM, NMS, G.721, MP2 and MP3.
  constexpr std::array kTags = {1, 2, 3, 6, 7, 0x11, 0x31, 0x38, 0x40, 0x50, 0x55};
  const std::optional<SampleHeader> header = PeekSampleHeader(bytes, start, Container::kWav);
  // A broken header gets a better error from the reader.
  if (!header || header->format_chunk.empty() || bytes.Has(start, "wvIR")) return true;
  return std::count(kTags.begin(), kTags.end(), WavCodecOf(*header)) > 0;
}

FileFormat IdentifyAt(Lookahead& bytes, size_t start) {
  for (const auto& [pattern, format, confirm] : kSignatures) {
    if (!bytes.Has(start, pattern) || (confirm != nullptr && !confirm(bytes, start))) continue;
    if (format.container != Container::kWav || HasReadableCodec(bytes, start)) return format;
    return Foreign("a WAV file with an unusual codec", "wav");
  }
  if (HasFrames(bytes, start, SyncFormat::kMpegAudio)) return kMpegFile;
  if (HasFrames(bytes, start, SyncFormat::kAdts)) return Foreign("an AAC (ADTS) file", "aac");
  if (HasFrames(bytes, start, SyncFormat::kAc3)) return Foreign("an AC-3 or E-AC-3 file", "ac3");
  if (HasFrames(bytes, start, SyncFormat::kTransportStream)) {
    return Foreign("an MPEG transport stream", "mpegts");
  }
  return {};
}

// Recognises the formats that do not show in their very first bytes. It judges only the bytes that
// have arrived, since waiting for more would hold up every pipe of raw samples.
FileFormat IdentifyFromArrived(InputFile& file) {
  const std::optional<int64_t> size = file.bytes_left();
  const std::string_view bytes = Lookahead(file, std::chrono::milliseconds(0)).At(0, 1 << 15);
  if (StartsLike(Slice(bytes, 257), "ustar") && Big(bytes, 99, 1) == 0) {
    // The archive may prove to hold a SigMF recording.
    return {FileKind::kUnreadable, "a tar archive", "Unpack it: tar -xf {}", Container::kSigmf};
  }
  if (StartsLike(Slice(bytes, 4), "\xf8\x72\x6f?????\xb7\x52"))
    return Foreign("a TrueHD file", "truehd");
  // HTK has no magic, but a count of samples, their period in units of 100 ns, and their type.
  const int64_t htk_bytes = 12 + 2 * Big(bytes, 0, 4);
  const int64_t htk_period = Big(bytes, 4, 4);
  if (Big(bytes, 8, 4) == 0x20000 && htk_period >= 50 && htk_period <= 2500 &&
      htk_bytes >= std::ssize(bytes) && size.value_or(htk_bytes) == htk_bytes) {
    return Readable("an HTK file");
  }
  return IsMpegInfoFrame(bytes) || FreeFormatFrameBytes(bytes) || HasMpegFramesSoon(bytes)
             ? kMpegFile
             : FileFormat();
}

std::string ShellQuoted(std::string_view path) {
  const auto is_plain = [](char c) {
    return absl::ascii_isalnum(c) || "/._-+,"sv.find(c) != std::string_view::npos;
  };
  std::string quoted = path.starts_with('-') ? "./" : "";
  if (std::all_of(path.begin(), path.end(), is_plain)) return quoted.append(path);
  for (const char c : path) quoted += c == '\'' ? "'\\''" : std::string(1, c);
  return "'" + quoted + "'";
}

std::string RemedyFor(const std::string& name, const FileFormat& format) {
  return fmt::format(fmt::runtime(format.remedy), name == kStandardInput ? "-" : ShellQuoted(name));
}

}  // namespace

absl::StatusOr<FileFormat> IdentifyFormat(InputFile& file,
                                          std::optional<std::chrono::milliseconds> patience) {
  RETURN_IF_ERROR(file.Peek(1).status());
  Lookahead bytes(file, patience);
  size_t start = 0;
  while (start < kMaxLookahead && Id3TagBytes(bytes, start) > 0) start += Id3TagBytes(bytes, start);
  FileFormat format = start < kMaxLookahead ? IdentifyAt(bytes, start) : FileFormat();
  RETURN_IF_ERROR(bytes.status());
  if (format.kind != FileKind::kUnknown) return format;
  // The decoder finds the first frame, even if the tag is followed by padding.
  return start > 0 ? kMpegFile : IdentifyFromArrived(file);
}

absl::Status CannotRead(const InputFile& file, const FileFormat& format) {
  return BadInput("{} is {}, which cannot be read here. {}", file.name(), format.name,
                  RemedyFor(file.name(), format));
}

absl::Status CannotDecode(const std::string& name, const FileFormat& format,
                          std::string_view reason) {
  if (reason.ends_with('.')) reason.remove_suffix(1);
  return BadInput("cannot read {}, which is {}: {}. {}", name, format.name, reason,
                  RemedyFor(name, format));
}

}  // namespace faltung::audio
