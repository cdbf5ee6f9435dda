#include "client/audio/metadata/metadata.h"

#include <absl/algorithm/container.h>
#include <absl/strings/ascii.h>
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <string_view>
#include <utility>

#include "client/audio/io/bytes.h"
#include "client/audio/io/lookahead.h"

namespace faltung::audio {
namespace {

constexpr size_t kMaxItems = 1024;

bool HasRoom(const Metadata& metadata, size_t bytes) {
  for (const Picture& picture : metadata.pictures) bytes += picture.data.size();
  for (const NativeChunk& chunk : metadata.chunks) bytes += chunk.body.size();
  return bytes <= kMaxLookahead;
}

bool IsFalseAfterFiltering(std::string_view tag) {
  constexpr std::array kParts = {"REPLAYGAIN",  "R128_",    "MP3GAIN",      "ITUNNORM",
                                 "ITUNSMPB",    "ITUNPGAP", "MD5",          "ACCURATERIP",
                                 "FINGERPRINT", "LOUDNESS", "CHANNEL_MASK", "ENCODER"};
  constexpr std::array kNames = {"LENGTH",   "TLEN",     "DURATION",
                                 "ENCODING", "FILETYPE", "APPROXIMATE DURATION IN SECONDS"};
  return std::ranges::any_of(
             kParts, [&](const char* part) { return tag.find(part) != std::string_view::npos; }) ||
         absl::c_linear_search(kNames, tag);
}

void ForgetLoudness(NativeChunk& chunk) {
  std::string& body = chunk.body;
  // Version 2 of bext has five fields of loudness, in which 0x7fff means that there is no value.
  if (chunk.id == "bext" && body.size() >= 422 && Little(body, 346, 2) >= 2) {
    for (size_t at = 412; at < 422; at += 2) body.replace(at, 2, ToBytes(0x7fff, 2));
  }
  if (chunk.id != "iXML") return;
  constexpr std::string_view kEnd = "</LOUDNESS>";
  const size_t start = body.find("<LOUDNESS>");
  const size_t end = body.find(kEnd, start);
  if (end != std::string::npos) body.erase(start, end + kEnd.size() - start);
}

// Whether the chunk gives positions in frames: cue points, loops, regions or time stamps.
bool CountsFrames(const NativeChunk& chunk) {
  constexpr std::array kIds = {"cue ", "smpl", "plst", "cart", "iXML",    "axml",
                               "MARK", "INST", "mark", "regn", "CUESHEET"};
  return absl::c_linear_search(kIds, chunk.id) ||
         (chunk.id == "LIST" && chunk.body.starts_with("adtl"));
}

}  // namespace

std::string NativeChunk::Describe() const {
  const std::string name(absl::StripAsciiWhitespace(id));
  const bool is_broadcast =
      name == "bext" || name == "iXML" || name == "axml" || name == "cart" || name == "chna";
  const char* kind = is_broadcast                    ? "broadcast metadata"
                     : container == Container::kMpeg ? "ID3 frames"
                                                     : "extra data";
  return fmt::format("the {} ({})", kind, name);
}

int64_t Retiming::Scale(int64_t frames) const {
  return std::llround(std::clamp(static_cast<long double>(frames) * up / down, 0.0L, 0x1p61L));
}

void Metadata::Add(NativeChunk chunk) {
  if (absl::c_linear_search(chunks, chunk)) return;
  if (!HasRoom(*this, chunk.body.size())) chunk = {Container::kOther, chunk.id, ""};
  if (chunks.size() < kMaxItems) chunks.push_back(std::move(chunk));
}

void Metadata::AddPicture(Picture picture) {
  if (absl::c_linear_search(pictures, picture)) return;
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
    // The chna chunk describes each channel, and so holds only for its own number of them.
    if (chunk.id == "chna" && Little(chunk.body, 0, 2) != channel_count)
      chunk.container = Container::kOther;
  }
  return kept;
}

Metadata Metadata::Retimed(const Retiming& change) const {
  constexpr size_t kTimeReference = 338;  // In bext: the frames since midnight.
  Metadata kept = *this;
  kept.retiming = change;
  if (change.up == change.down) return kept;
  for (NativeChunk& chunk : kept.chunks) {
    std::string& body = chunk.body;
    if (chunk.id == "bext" && body.size() >= kTimeReference + 8) {
      body.replace(kTimeReference, 8, ToBytes(change.Scale(Little(body, kTimeReference, 8)), 8));
    }
    if (CountsFrames(chunk)) chunk.container = Container::kOther;
  }
  return kept;
}

}  // namespace faltung::audio
