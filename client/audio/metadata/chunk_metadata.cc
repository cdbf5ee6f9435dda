#include "client/audio/metadata/chunk_metadata.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_join.h>

#include <algorithm>
#include <array>
#include <iterator>
#include <span>
#include <string>
#include <utility>

#include "client/audio/metadata/channel_layout.h"
#include "client/audio/metadata/tags.h"
#include "client/common/utf8.h"

namespace faltung::audio {
namespace {

using namespace std::string_view_literals;

// Pairs of a container's name for a tag and TagLib's name. Writing uses the first pair that fits.
using Names = std::span<const std::pair<std::string_view, std::string_view>>;

constexpr Names::value_type kInfoNames[] = {
    {"INAM", "TITLE"},     {"IART", "ARTIST"},   {"IPRD", "ALBUM"},       {"ICMT", "COMMENT"},
    {"ICRD", "DATE"},      {"IGNR", "GENRE"},    {"IPRT", "TRACKNUMBER"}, {"ITRK", "TRACKNUMBER"},
    {"ICOP", "COPYRIGHT"}, {"ILNG", "LANGUAGE"}, {"ITCH", "ENCODEDBY"},   {"ISFT", "ENCODER"},
    {"ISMP", "TIMECODE"}};
constexpr Names::value_type kAiffNames[] = {
    {"NAME", "TITLE"}, {"AUTH", "ARTIST"}, {"(c) ", "COPYRIGHT"}, {"ANNO", "COMMENT"}};
constexpr Names::value_type kCafNames[] = {{"TRACK", "TRACKNUMBER"},
                                           {"TRACK NUMBER", "TRACKNUMBER"},
                                           {"DISC", "DISCNUMBER"},
                                           {"ALBUM_ARTIST", "ALBUMARTIST"},
                                           {"COMMENT", "COMMENT"},
                                           {"COMMENTS", "COMMENT"},
                                           {"DATE", "DATE"},
                                           {"YEAR", "DATE"},
                                           {"ENCODING APPLICATION", "ENCODER"},
                                           {"SOFTWARE", "ENCODER"}};

// These chunks are not carried to an output. They describe the stored samples, their levels or
// their checksum, or only fill space.
constexpr std::array kIgnoredChunks = {
    "RIFF"sv, "RF64"sv, "fmt "sv, "data"sv, "ds64"sv, "fact"sv, "PEAK"sv, "peak"sv, "levl"sv,
    "MD5 "sv, "JUNK"sv, "junk"sv, "PAD "sv, "FLLR"sv, "free"sv, "minf"sv, "elm1"sv, "elmo"sv,
    "ovwf"sv, "ovvw"sv, "DGDA"sv, "ResU"sv, "rgad"sv, "COMM"sv, "FVER"sv, "kuki"sv, "pakt"sv};

std::string TagNameOf(std::string_view own, Names names) {
  const auto found = std::ranges::find(names, own, &Names::value_type::first);
  return std::string(found == names.end() ? own : found->second);
}

// The container's name for a tag, or empty if it has none.
std::string_view OwnNameOf(std::string_view tag, Names names) {
  const auto found = std::ranges::find(names, tag, &Names::value_type::second);
  return found == names.end() ? "" : found->first;
}

// These chunks state no encoding. What is not UTF-8 is most likely Latin-1.
std::string DecodeText(std::string_view text) {
  text = text.substr(0, text.find('\0'));
  if (utf8::is_valid(text.begin(), text.end())) return std::string(text);
  std::string decoded;
  for (const char c : text)
    utf8::unchecked::append(static_cast<uint8_t>(c), std::back_inserter(decoded));
  return decoded;
}

// Gives the text before the separator, and removes that text and the separator.
std::string_view TakeUpTo(std::string_view& text, char separator) {
  const std::string_view first = text.substr(0, text.find(separator));
  text = Slice(text, first.size() + 1);
  return first;
}

void ReadInfoList(std::string_view list, ByteOrder order, Metadata& metadata) {
  while (IsLabel(Slice(list, 0, 4), 4)) {
    const int64_t size = Field(list, 4, 4, order);
    metadata.AddTag(TagNameOf(list.substr(0, 4), kInfoNames), DecodeText(Slice(list, 8, size)));
    list = Slice(list, 8 + size);
    if (list.starts_with('\0')) list.remove_prefix(1);
  }
}

void ReadPairs(std::string_view text, char after_name, char after_value, Metadata& metadata) {
  while (text.find(after_name) != std::string_view::npos) {
    const std::string name = absl::AsciiStrToUpper(DecodeText(TakeUpTo(text, after_name)));
    metadata.AddTag(TagNameOf(name, kCafNames), DecodeText(TakeUpTo(text, after_value)));
  }
}

std::string Joined(const std::vector<std::string>& values) { return absl::StrJoin(values, "; "); }

// Empty if INFO has no place for the tag. INFO's rarer fields keep their own names as tags.
std::string_view InfoIdOf(std::string_view tag) {
  return IsLabel(tag, 4) && tag.starts_with('I') ? tag : OwnNameOf(tag, kInfoNames);
}

// Most programs read only INFO, which has few fields. ffmpeg reads the text in ID3 only if there is
// neither INFO nor bext, and warns otherwise. So the text goes into just one of them if it can.
void AddWavTags(Metadata metadata, std::vector<NativeChunk>& chunks, Losses& losses) {
  std::string list;
  bool is_complete = true;
  for (const auto& [name, values] : WithCommonNames(metadata.tags)) {
    const std::string_view id = InfoIdOf(name);
    if (!id.empty()) list += MakeChunk(SyntaxOf(Container::kWav), id, Joined(values) + '\0');
    is_complete &= !id.empty() && values.size() == 1;
  }
  const bool has_bext = std::ranges::count(chunks, "bext", &NativeChunk::id) > 0;
  if (!list.empty() && (is_complete || has_bext))
    chunks.push_back({Container::kWav, "LIST", "INFO" + list});
  if (is_complete) metadata.tags.clear();
  chunks.push_back({Container::kWav, "id3 ", MakeId3v2(metadata, losses)});
}

void AddAiffTags(const Metadata& metadata, std::vector<NativeChunk>& chunks, Losses& losses) {
  for (const auto& [name, values] : WithCommonNames(metadata.tags)) {
    const std::string id(OwnNameOf(name, kAiffNames));
    if (!id.empty()) chunks.push_back({Container::kAiff, id, Joined(values)});
  }
  chunks.push_back({Container::kAiff, "ID3 ", MakeId3v2(metadata, losses)});
}

std::string MakeCafInfo(const Tags& tags) {
  std::string pairs;
  for (const auto& [name, values] : tags) {
    const std::string own(OwnNameOf(name, kCafNames));
    pairs += absl::AsciiStrToLower(own.empty() ? name : own) + '\0' + Joined(values) + '\0';
  }
  return tags.empty() ? "" : ToBytes(std::ssize(tags), 4, ByteOrder::kBig) + pairs;
}

}  // namespace

void ReadChunk(std::string_view id, std::string_view body, const ChunkSyntax& syntax,
               Metadata& metadata) {
  const Container container = syntax.container;
  if (std::find(kIgnoredChunks.begin(), kIgnoredChunks.end(), id) != kIgnoredChunks.end()) return;
  if (container == Container::kOther) {
    ReadPairs(body.substr(0, body.find('\0')), '=', '\n', metadata);
  } else if (id == "id3 " || id == "ID3 ") {
    ReadId3v2(body, metadata);
  } else if ((id == "LIST" || id == "list") && body.starts_with("INFO")) {
    ReadInfoList(body.substr(4), syntax.order, metadata);
  } else if (container == Container::kCaf && id == "info") {
    ReadPairs(Slice(body, 4), '\0', '\0', metadata);
  } else if (container == Container::kAiff && id == "COMT") {
    metadata.AddTag("COMMENT", DecodeText(Slice(body, 10, Big(body, 8, 2))));
  } else if (const std::string name = TagNameOf(id, kAiffNames);
             container == Container::kAiff && name != id) {
    metadata.AddTag(name, DecodeText(body));
  } else if (id == "chan" || id == "CHAN") {
    metadata.layout = ReadAppleLayout(body);
    if (!metadata.layout.is_stated()) metadata.Add({Container::kOther, std::string(id), ""});
  } else {
    // We write no big-endian WAV, and the fields within a chunk would have to be turned round.
    const bool is_rifx = container == Container::kWav && syntax.order == ByteOrder::kBig;
    metadata.Add({is_rifx                        ? Container::kOther
                  : container == Container::kW64 ? Container::kWav
                                                 : container,
                  std::string(id), std::string(body)});
  }
}

void ReadChunk(Lookahead& bytes, const ChunkPlace& chunk, const ChunkSyntax& syntax,
               Metadata& metadata) {
  if (chunk.size > int64_t{kMaxLookahead}) return metadata.Add({Container::kOther, chunk.id, ""});
  ReadChunk(chunk.id, bytes.At(chunk.body, chunk.size), syntax, metadata);
}

std::vector<NativeChunk> MakeChunks(const Metadata& metadata, Container container, Losses& losses) {
  std::vector<NativeChunk> chunks;
  if (container != Container::kWav && metadata.layout.is_stated()) {
    std::string body = MakeAppleLayout(metadata.layout);
    if (body.empty()) losses.push_back("the channel layout");
    chunks.push_back({container, container == Container::kAiff ? "CHAN" : "chan", std::move(body)});
  }
  std::copy_if(metadata.chunks.begin(), metadata.chunks.end(), std::back_inserter(chunks),
               [&](const NativeChunk& chunk) { return chunk.container == container; });
  if (container == Container::kWav) AddWavTags(metadata, chunks, losses);
  if (container == Container::kAiff) AddAiffTags(metadata, chunks, losses);
  if (container == Container::kCaf)
    chunks.push_back({container, "info", MakeCafInfo(WithCommonNames(metadata.tags))});
  std::erase_if(chunks, [](const NativeChunk& chunk) { return chunk.body.empty(); });
  return chunks;
}

}  // namespace faltung::audio
