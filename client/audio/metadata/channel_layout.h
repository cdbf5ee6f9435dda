// How each container says which channel is for which speaker, and the orders that they use.

#ifndef FALTUNG_CLIENT_AUDIO_METADATA_CHANNEL_LAYOUT_H_
#define FALTUNG_CLIENT_AUDIO_METADATA_CHANNEL_LAYOUT_H_

#include <cstddef>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "client/audio/io/bytes.h"
#include "client/audio/metadata/metadata.h"

namespace faltung::audio {

// What a file of each kind means if it says nothing. Above eight channels that is no layout.
ChannelLayout VorbisLayout(int channel_count);  // Also that of Opus.
ChannelLayout FlacLayout(int channel_count);
ChannelLayout AlacLayout(int channel_count);

// From a WAV's fmt chunk, and the part of one that follows its valid bits.
ChannelLayout ReadWavLayout(std::string_view format_chunk, ByteOrder order);
std::string MakeWavLayout(const ChannelLayout& layout, int codec);

// The chan chunk of CAF and AIFF. Either gives nothing for a layout that the other side lacks.
ChannelLayout ReadAppleLayout(std::string_view chunk);
std::string MakeAppleLayout(const ChannelLayout& layout);

enum class Direction { kFromFile, kToFile };

// Moves each sample to or from its place in the file's frames. The result lies in `buffer`.
std::span<const std::byte> Reorder(std::span<const std::byte> frames, int sample_bytes,
                                   const std::vector<int>& places, Direction direction,
                                   std::vector<std::byte>& buffer);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_METADATA_CHANNEL_LAYOUT_H_
