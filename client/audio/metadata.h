// What an audio file holds beside its samples, in a form that belongs to no one container.

#ifndef FALTUNG_CLIENT_AUDIO_METADATA_H_
#define FALTUNG_CLIENT_AUDIO_METADATA_H_

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "client/audio/file_format.h"

namespace faltung::audio {

// What the channels are for. They are in WAV's order, which is that of the mask's bits.
struct ChannelLayout {
  int channel_count = 0;      // The layout says nothing about audio with any other count.
  uint32_t mask = 0;          // As in WAVE_FORMAT_EXTENSIBLE; 0 if no speakers are stated.
  bool is_ambisonic = false;  // B-format.

  bool operator==(const ChannelLayout&) const = default;
};

struct Picture {
  int type = 0;  // As in ID3v2 and FLAC: 3 is the front cover.
  std::string mime_type;
  std::string description;
  std::string data;
};

// Data that only one container can hold, such as WAV's bext. Frames of ID3v2 count as kMpeg's.
struct NativeChunk {
  Container container = Container::kOther;  // kOther if no output can hold it.
  std::string id;
  std::string body;

  bool operator==(const NativeChunk&) const = default;
};

struct Metadata {
  ChannelLayout layout;
  // In UTF-8, under TagLib's names, such as TITLE and TRACKNUMBER.
  std::map<std::string, std::vector<std::string>> tags;
  std::vector<Picture> pictures;
  std::vector<NativeChunk> chunks;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_METADATA_H_
