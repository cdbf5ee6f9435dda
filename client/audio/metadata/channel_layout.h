// How each container says which channel is for which speaker, and the orders that they use.

#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/audio/io/bytes.h"
#include "client/audio/metadata/metadata.h"

namespace faltung::audio {

// The bits of WAV's mask, from the lowest on.
enum class Speaker {
  kFrontLeft,
  kFrontRight,
  kCentre,
  kLfe,
  kRearLeft,
  kRearRight,
  kLeftOfCentre,
  kRightOfCentre,
  kRearCentre,
  kSideLeft,
  kSideRight,
  kTop,
  kTopFrontLeft,
  kTopFrontCentre,
  kTopFrontRight,
  kTopRearLeft,
  kTopRearCentre,
  kTopRearRight
};

// Mono, stereo, quad, 5.1 or 7.1. Gives 0 for the other counts, which have no one usual layout.
uint32_t UsualMask(int channel_count);
// The speakers of a mask, in the order of their channels.
std::vector<Speaker> SpeakersIn(uint32_t mask);
// For example "FL FR FC BC SL SR", with the names that ffmpeg prints.
std::string DescribeSpeakers(std::span<const Speaker> speakers);

// The layout of a file of each kind that states none. There is none for more than eight channels.
ChannelLayout VorbisLayout(int channel_count);  // Also that of Opus.
ChannelLayout FlacLayout(int channel_count);
ChannelLayout AlacLayout(int channel_count);

// Reads the layout in a WAV's fmt chunk.
ChannelLayout ReadWavLayout(std::string_view format_chunk, ByteOrder order);
// The channel mask and the sub-format, which end an extensible fmt chunk.
std::string MakeWavLayout(const ChannelLayout& layout, int codec);

// Convert from and to the chan chunk of CAF and AIFF. The result is empty if the layout has no
// equivalent.
ChannelLayout ReadAppleLayout(std::string_view chunk);
std::string MakeAppleLayout(const ChannelLayout& layout);

enum class Direction { kFromFile, kToFile };

// Moves each sample to or from its place in the file's frames. The result lies in `buffer`.
std::span<const std::byte> Reorder(std::span<const std::byte> frames, int sample_bytes,
                                   const std::vector<int>& places, Direction direction,
                                   std::vector<std::byte>& buffer);

}  // namespace faltung::audio
