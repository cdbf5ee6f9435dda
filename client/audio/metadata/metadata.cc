#include "client/audio/metadata/metadata.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_join.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <string_view>
#include <utility>

#include "client/audio/io/bytes.h"
#include "client/audio/io/lookahead.h"
#include "client/audio/reading/sigmf.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

constexpr size_t kMaxItems = 1024;

bool HasRoom(const Metadata& metadata, size_t bytes) {
  for (const Picture& picture : metadata.pictures) bytes += picture.data.size();
  for (const NativeChunk& chunk : metadata.chunks) bytes += chunk.body.size();
  return bytes <= kMaxLookahead;
}

template <typename T>
bool Contains(const std::vector<T>& items, const T& item) {
  return std::find(items.begin(), items.end(), item) != items.end();
}

bool IsFalseAfterFiltering(std::string_view tag) {
  constexpr std::array kParts = {"REPLAYGAIN",  "R128_",    "MP3GAIN",      "ITUNNORM",
                                 "ITUNSMPB",    "ITUNPGAP", "MD5",          "ACCURATERIP",
                                 "FINGERPRINT", "LOUDNESS", "CHANNEL_MASK", "ENCODER"};
  constexpr std::array kNames = {"LENGTH",   "TLEN",     "DURATION",
                                 "ENCODING", "FILETYPE", "APPROXIMATE DURATION IN SECONDS"};
  return std::any_of(kParts.begin(), kParts.end(),
                     [&](const char* part) { return tag.find(part) != std::string_view::npos; }) ||
         std::find(kNames.begin(), kNames.end(), tag) != kNames.end();
}

void ForgetLoudness(NativeChunk& chunk) {
  std::string& body = chunk.body;
  // Version 2 of bext has five fields for it, in which 0x7fff means that there is no value.
  if (chunk.id == "bext" && body.size() >= 422 && Little(body, 346, 2) >= 2) {
    for (size_t at = 412; at < 422; at += 2) body.replace(at, 2, ToBytes(0x7fff, 2));
  }
  if (chunk.id != "iXML") return;
  constexpr std::string_view kEnd = "</LOUDNESS>";
  const size_t start = body.find("<LOUDNESS>");
  const size_t end = body.find(kEnd, start);
  if (end != std::string::npos) body.erase(start, end + kEnd.size() - start);
}

// Cue points, loops, regions and time stamps.
bool CountsFrames(const NativeChunk& chunk) {
  constexpr std::array kIds = {"cue ", "smpl", "plst", "cart", "iXML",    "axml",
                               "MARK", "INST", "mark", "regn", "CUESHEET"};
  return std::find(kIds.begin(), kIds.end(), chunk.id) != kIds.end() ||
         (chunk.id == "LIST" && chunk.body.starts_with("adtl"));
}

}  // namespace

int64_t Retiming::Scale(int64_t frames) const {
  return std::llround(std::clamp(static_cast<long double>(frames) * up / down, 0.0L, 0x1p61L));
}

void Metadata::Add(NativeChunk chunk) {
  if (Contains(chunks, chunk)) return;
  if (!HasRoom(*this, chunk.body.size())) chunk = {Container::kOther, chunk.id, ""};
  if (chunks.size() < kMaxItems) chunks.push_back(std::move(chunk));
}

void Metadata::AddPicture(Picture picture) {
  if (Contains(pictures, picture)) return;
  if (pictures.size() < kMaxItems && HasRoom(*this, picture.data.size())) {
    pictures.push_back(std::move(picture));
  } else {
    Add({Container::kOther, "APIC", ""});
  }
}

void Metadata::AddTag(const std::string& name, std::string value) {
  if (!name.empty() && !value.empty() && tags.size() < kMaxItems)
    tags.try_emplace(name, std::vector{std::move(value)});
}

Metadata Metadata::ForOutput(int channel_count) const {
  Metadata kept = *this;
  const uint32_t usual_mask = channel_count == 1 ? 4 : channel_count == 2 ? 3 : 0;
  if (layout.channel_count != channel_count ||
      (layout.mask == usual_mask && !layout.is_ambisonic)) {
    kept.layout = {.channel_count = channel_count};
  }
  kept.layout.places.clear();
  std::erase_if(kept.tags, [](const auto& tag) { return IsFalseAfterFiltering(tag.first); });
  for (NativeChunk& chunk : kept.chunks) {
    ForgetLoudness(chunk);
    // It says what each track is.
    if (chunk.id == "chna" && Little(chunk.body, 0, 2) != channel_count)
      chunk.container = Container::kOther;
  }
  return kept;
}

Metadata Metadata::Retimed(const Retiming& retiming) const {
  constexpr size_t kTimeReference = 338;  // In bext: the frames since midnight.
  Metadata kept = *this;
  for (NativeChunk& chunk : kept.chunks) {
    std::string& body = chunk.body;
    if (chunk.container == Container::kSigmf) body = RetimeSigmf(body, retiming);
    if (retiming.up == retiming.down) continue;
    if (chunk.id == "bext" && body.size() >= kTimeReference + 8) {
      body.replace(kTimeReference, 8, ToBytes(retiming.Scale(Little(body, kTimeReference, 8)), 8));
    }
    if (CountsFrames(chunk)) chunk.container = Container::kOther;
  }
  return kept;
}

void Losses::Add(const std::string& what) {
  if (!Contains(items_, what)) items_.push_back(what);
}

void Losses::AddChunk(const NativeChunk& chunk) {
  const std::string id(absl::StripAsciiWhitespace(chunk.id));
  const bool is_broadcast =
      id == "bext" || id == "iXML" || id == "axml" || id == "cart" || id == "chna";
  const char* kind = is_broadcast                          ? "broadcast metadata"
                     : chunk.container == Container::kMpeg ? "ID3 frames"
                                                           : "extra data";
  Add(fmt::format("the {} ({})", kind, id));
}

void Losses::Report(const std::string& output_name) const {
  if (items_.empty()) return;
  Notify(fmt::format("{} cannot hold all of the input's metadata; dropped {}", output_name,
                     absl::StrJoin(items_, ", ")));
}

}  // namespace faltung::audio
