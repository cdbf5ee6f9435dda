#include "client/audio/ffmpeg/probe.h"

#include <absl/algorithm/container.h>
#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>
#include <absl/strings/str_replace.h>
#include <absl/strings/str_split.h>

#include <array>
#include <cmath>
#include <cstdlib>
#include <map>
#include <nlohmann/json.hpp>

#include "client/audio/ffmpeg/ffmpeg_run.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

using Json = nlohmann::json;

// ffprobe writes some numbers as text, and leaves out those that it does not know, which give 0.
double NumberAt(const Json& object, const char* path) {
  const Json value = object.value(Json::json_pointer(path), Json());
  if (value.is_string()) return std::strtod(value.get<std::string>().c_str(), nullptr);
  return value.is_number() ? value.get<double>() : 0;
}

absl::StatusOr<Json> Ask(const FileRange& range, const FileFormat& format,
                         const std::string& options) {
  ASSIGN_OR_RETURN(
      FfmpegRun run,
      FfmpegRun::Start(range, format, "ffprobe -of json -show_streams " + options, ""));
  ASSIGN_OR_RETURN(const std::string text, run.ReadAll());
  return Json::parse(text);
}

// Turns ffmpeg's name for a tag into TagLib's. Gives an empty name for a field of the container.
std::string TagLibNameOf(const std::string& own) {
  constexpr std::array kFields = {"MAJOR_BRAND",  "MINOR_VERSION", "COMPATIBLE_BRANDS",
                                  "HANDLER_NAME", "VENDOR_ID",     "BPS"};
  static const auto* const kNames = new std::map<std::string, std::string>{
      {"TRACK", "TRACKNUMBER"},         {"DISC", "DISCNUMBER"},
      {"ALBUM_ARTIST", "ALBUMARTIST"},  {"ENCODED_BY", "ENCODEDBY"},
      {"SORT_NAME", "TITLESORT"},       {"SORT_ARTIST", "ARTISTSORT"},
      {"SORT_ALBUM", "ALBUMSORT"},      {"SORT_ALBUM_ARTIST", "ALBUMARTISTSORT"},
      {"SORT_COMPOSER", "COMPOSERSORT"}};
  std::string name = absl::AsciiStrToUpper(own);
  if (absl::c_linear_search(kFields, name) || name.starts_with("_STATISTICS_") ||
      name.starts_with("NUMBER_OF_")) {
    return "";
  }
  if (name.starts_with("MUSICBRAINZ "))
    return absl::StrReplaceAll(name, {{"MUSICBRAINZ ", "MUSICBRAINZ_"}, {" ", ""}});
  return kNames->contains(name) ? kNames->at(name) : name;
}

void AddProbedTags(const Json& holder, Metadata& metadata) {
  const Json tags = holder.value("tags", Json::object());
  for (const auto& [own, value] : tags.items()) {
    const std::string name = TagLibNameOf(own);
    if (name != "LANGUAGE" || value != "und") metadata.AddTag(name, value.get<std::string>());
  }
}

void AddProbedPicture(const FileRange& range, const FileFormat& format, const Json& stream,
                      Metadata& metadata) {
  constexpr int kFrontCover = 3;
  auto run = FfmpegRun::Start(
      range, format, "ffmpeg -nostdin",
      fmt::format("-map 0:{} -c copy -frames 1 -f data pipe:1", stream.value("index", 0)));
  std::string data = run.ok() ? run->ReadAll().value_or("") : "";
  // A chunk that no output can hold appears in the notice of what was dropped.
  if (data.empty()) return metadata.Add({Container::kOther, "APIC", ""});
  const std::string codec = stream.value("codec_name", "mjpeg");
  metadata.AddPicture({metadata.pictures.empty() ? kFrontCover : 0,
                       "image/" + (codec == "mjpeg" ? "jpeg" : codec), "", std::move(data)});
}

std::optional<SampleFormat> StoredFormatOf(const Json& stream) {
  using enum SampleFormat;
  constexpr std::array kLossless = {"alac", "flac",   "wavpack", "ape",    "tta",        "tak",
                                    "mlp",  "truehd", "shorten", "mp4als", "wmalossless"};
  const std::string codec = stream.value("codec_name", "");
  if (!codec.starts_with("pcm_") && !absl::c_linear_search(kLossless, codec)) return std::nullopt;
  const std::string type = stream.value("sample_fmt", "");
  if (type.starts_with("flt")) return kF32;
  if (type.starts_with("dbl") || type.starts_with("s64")) return kF64;
  if (!type.starts_with("s32")) return kS16;
  const double bits = NumberAt(stream, "/bits_per_raw_sample");
  return bits > 0 && bits <= 24 ? kS24 : kS32;
}

// In seconds. ffmpeg drops the encoder's delay from an MP4, but leaves the padding at the end.
double LengthOfMp4(const FileRange& range, const FileFormat& format, const Json& stream,
                   const Json& first_packets, const Metadata& metadata) {
  const std::string base = stream.value("time_base", "1/0");
  const double ticks_per_second = std::strtod(base.substr(base.find('/') + 1).c_str(), nullptr);
  // Apple's encoders state 0, the delay, the padding and the length, in hexadecimal.
  if (const auto tag = metadata.tags.find("ITUNSMPB"); tag != metadata.tags.end()) {
    const std::vector<std::string> words = absl::StrSplit(tag->second[0], ' ', absl::SkipEmpty());
    if (int64_t ticks = 0; words.size() > 3 && absl::SimpleHexAtoi(words[3], &ticks) && ticks > 0)
      return static_cast<double>(ticks) / ticks_per_second;
  }
  // The edit list's length may be rounded to a millisecond. The track's own length is exact, but
  // includes the delay, by which its first packet comes before 0.
  const double edited = NumberAt(stream, "/duration_ts");
  const int index = stream.value("index", 0);
  const auto first = std::ranges::find(
      first_packets, index, [](const Json& packet) { return packet.value("stream_index", -1); });
  if (first == first_packets.end() || NumberAt(*first, "/pts") >= 0)
    return edited / ticks_per_second;
  const double exact =
      NumberAt(*first, "/pts") +
      NumberAt(Ask(range, format, fmt::format("-ignore_editlist 1 -select_streams {}", index))
                   .value_or(Json::object()),
               "/streams/0/duration_ts");
  return (std::abs(exact - edited) <= ticks_per_second / 1000 ? exact : edited) / ticks_per_second;
}

absl::StatusOr<ProbedStream> ReadProbe(const FileRange& range, const FileFormat& format,
                                       const Json& found, Metadata& metadata) {
  constexpr int kMaxPictures = 16;
  ProbedStream probed = {.other_decoders = {"NULL"}};  // ffmpeg's parsers log under this name.
  const Json* audio = nullptr;
  int picture_count = 0;
  for (const Json& stream : found.at("streams")) {
    if (stream.value("codec_type", "") != "audio") {
      probed.other_decoders.push_back(stream.value("codec_name", ""));
      if (NumberAt(stream, "/disposition/attached_pic") != 0 && ++picture_count <= kMaxPictures)
        AddProbedPicture(range, format, stream, metadata);
    } else if (++probed.audio_stream_count == 1 || NumberAt(stream, "/disposition/default") >
                                                       NumberAt(*audio, "/disposition/default")) {
      audio = &stream;
    }
  }
  if (audio == nullptr) return BadInput("{} is {} without audio", range.name(), format.name);
  AddProbedTags(found.at("format"), metadata);
  AddProbedTags(*audio, metadata);
  probed.index = audio->value("index", 0);
  probed.stored_format = StoredFormatOf(*audio);
  probed.seconds =
      format.demuxer == "mov"
          ? LengthOfMp4(range, format, *audio, found.value("packets", Json::array()), metadata)
          : NumberAt(audio->contains("duration") ? *audio : found.at("format"), "/duration");
  if (!(probed.seconds > 0 && probed.seconds < 1e9)) probed.seconds = 0;
  return probed;
}

}  // namespace

absl::StatusOr<ProbedStream> Probe(const FileRange& range, const FileFormat& format,
                                   Metadata& metadata) {
  try {
    ASSIGN_OR_RETURN(
        const Json found,
        Ask(range, format,
            "-show_format -show_entries packet=stream_index,pts -read_intervals %+#32"));
    return ReadProbe(range, format, found, metadata);
  } catch (const Json::exception& error) {
    return CannotDecode(range.name(), format,
                        fmt::format("ffprobe's answer is not as expected: {:.200}",
                                    std::string_view(error.what())));
  }
}

}  // namespace faltung::audio
