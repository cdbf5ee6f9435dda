// What an audio file holds beside its samples, in a form that belongs to no one container.

#ifndef FALTUNG_CLIENT_AUDIO_METADATA_METADATA_H_
#define FALTUNG_CLIENT_AUDIO_METADATA_METADATA_H_

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "client/audio/formats/file_format.h"

namespace faltung::audio {

// What the channels are for. They are in WAV's order, which is that of the mask's bits.
struct ChannelLayout {
  int channel_count = 0;      // The layout says nothing about audio with any other count.
  uint32_t mask = 0;          // As in WAVE_FORMAT_EXTENSIBLE; 0 if no speakers are stated.
  bool is_ambisonic = false;  // B-format.
  // For each channel, its place in a frame of the file. Empty if the file has WAV's order too.
  std::vector<int> places;

  bool is_stated() const { return mask != 0 || is_ambisonic; }
};

struct Picture {
  int type = 0;  // As in ID3v2 and FLAC: 3 is the front cover.
  std::string mime_type;
  std::string description;
  std::string data;

  bool operator==(const Picture&) const = default;
};

// Data that only one container can hold, such as WAV's bext. Frames of ID3v2 count as kMpeg's.
struct NativeChunk {
  Container container = Container::kOther;  // kOther if no output can hold it.
  std::string id;
  std::string body;

  bool operator==(const NativeChunk&) const = default;
};

// In UTF-8, under TagLib's names, such as TITLE and TRACKNUMBER.
using Tags = std::map<std::string, std::vector<std::string>>;

// How the frames of an output lie in relation to those of its input.
struct Retiming {
  int up = 1;
  int down = 1;
  int64_t skipped_frames = 0;  // At the new rate.

  // The nearest count of frames at the new rate. It stays low enough for two to be added.
  int64_t Scale(int64_t frames) const;
};

struct Metadata {
  ChannelLayout layout;
  Tags tags;
  std::vector<Picture> pictures;
  std::vector<NativeChunk> chunks;
  bool is_iq = false;  // Whether each pair of channels is a complex signal.

  // Each leaves out what is there already. Past a limit on memory they keep only a name, which the
  // notice of what was lost then shows.
  void Add(NativeChunk chunk);
  void AddPicture(Picture picture);
  void AddTag(const std::string& name, std::string value);

  // Without what filtering makes false, such as loudness and checksums, nor what only holds for
  // another number of channels or says no more than that number does.
  Metadata ForOutput(int channel_count) const;
  // With the positions that it states moved, and without those that cannot be.
  Metadata Retimed(const Retiming& retiming) const;
};

// Collects what an output cannot hold, for one notice.
class Losses {
 public:
  // For example "the tags".
  void Add(const std::string& what);
  void AddChunk(const NativeChunk& chunk);
  void Report(const std::string& output_name) const;

 private:
  std::vector<std::string> items_;
};

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_METADATA_METADATA_H_
