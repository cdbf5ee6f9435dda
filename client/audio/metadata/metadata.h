// What an audio file holds beside its samples, in a form that belongs to no one container.

#pragma once

#include <cstdint>
#include <map>
#include <optional>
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
  bool operator==(const ChannelLayout&) const = default;
};

struct Picture {
  int type = 0;  // As in ID3v2 and FLAC: 3 is the front cover.
  std::string mime_type;
  std::string description;
  std::string data;

  bool operator==(const Picture&) const = default;
};

// Data that only one container can hold, such as WAV's bext. ID3v2 frames have the container kMpeg.
struct NativeChunk {
  Container container = Container::kOther;  // kOther if no output can hold it.
  std::string id;
  std::string body;

  // For a notice: "the broadcast metadata (bext)", for example.
  std::string Describe() const;
  bool operator==(const NativeChunk&) const = default;
};

// In UTF-8, under TagLib's names, such as TITLE and TRACKNUMBER.
using Tags = std::map<std::string, std::vector<std::string>>;

// How the frames of an output lie in relation to those of its input.
struct Retiming {
  int up = 1;
  int down = 1;
  int64_t skipped_frames = 0;  // Dropped from the start of the output, and counted at the new rate.
  // How far the radio frequency at the output's 0 Hz lies above that at the input's. A change of
  // rate moves it if the filter passes a band away from 0 Hz. Unset if there is no one such
  // frequency.
  std::optional<double> centre_shift_hz = 0;

  // The nearest count of frames at the new rate. The sum of two results cannot overflow.
  int64_t Scale(int64_t frames) const;
};

struct Metadata {
  ChannelLayout layout;
  Tags tags;
  std::vector<Picture> pictures;
  std::vector<NativeChunk> chunks;
  bool is_iq = false;  // Whether each pair of channels is a complex signal.
  Retiming retiming;   // Still to be applied to the positions in SigMF's JSON.

  // These three ignore an item that is there already. Past a limit on memory, a chunk or a picture
  // keeps only its name, so that the notice of what was dropped can show it.
  void Add(NativeChunk chunk);
  void AddPicture(Picture picture);
  void AddTag(const std::string& name, std::string value);

  // A copy for a filtered signal of `channel_count` channels. It lacks what filtering makes false,
  // such as loudness and checksums, and a layout that is for another count or is the usual one.
  Metadata ForOutput(int channel_count) const;
  // A copy whose positions are those in the output. Chunks that cannot be converted are marked so
  // that no output holds them.
  Metadata Retimed(const Retiming& change) const;
};

// What an output cannot hold, in phrases such as "the tags". A phrase may occur several times.
using Losses = std::vector<std::string>;

}  // namespace faltung::audio
