// Recognises the formats that have no header, but are a run of frames that each start with a sync
// word and state their size. One such frame means little, since raw samples often look like one.

#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

#include "client/audio/io/lookahead.h"

namespace faltung::audio {

enum class SyncFormat { kMpegAudio, kAdts, kAc3, kTransportStream };

// Whether several frames follow one another from `offset` on.
bool HasFrames(Lookahead& bytes, size_t offset, SyncFormat format);

struct MpegHeader {
  int layer = 0;
  int sample_rate_hz = 0;
  int channel_count = 0;
  int decoded_frames = 0;  // How many frames of audio one MPEG frame decodes to.
  int frame_bytes = 0;     // In free format the header states no size, so this is only the padding.
  bool is_free_format = false;
  int info_offset = 0;  // Where a Xing or Info tag would be.
};

std::optional<MpegHeader> ParseMpegHeader(std::string_view bytes);

// If these bytes start with a few frames in free format, gives the size of each without its
// padding.
std::optional<int> FreeFormatFrameBytes(std::string_view bytes);

// Whether these bytes start with the frame in which an encoder describes the MP3 that follows.
bool IsMpegInfoFrame(std::string_view bytes);

// The first offset below `limit` at which a long run of MP2 or MP3 frames starts.
std::optional<size_t> FindMpegFrames(std::string_view bytes, size_t limit);

// Whether MP2 or MP3 frames start early in these bytes, as in a recording that begins in mid-frame.
bool HasMpegFramesSoon(std::string_view bytes);

// The size of the ID3v2 tag at `offset`, or 0 if there is none.
size_t Id3TagBytes(Lookahead& bytes, size_t offset);

}  // namespace faltung::audio
