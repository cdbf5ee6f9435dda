// Recognises the formats that have no header, but are a run of frames that each start with a sync
// word and state their size. One such frame means little, since raw samples often look like one.

#ifndef FALTUNG_CLIENT_AUDIO_FRAME_SYNC_H_
#define FALTUNG_CLIENT_AUDIO_FRAME_SYNC_H_

#include <cstddef>
#include <string_view>

#include "client/audio/lookahead.h"

namespace faltung::audio {

enum class SyncFormat { kMpegAudio, kAdts, kAc3, kTransportStream };

// Whether several frames follow one another from `offset` on.
bool HasFrames(Lookahead& bytes, size_t offset, SyncFormat format);

// Whether MP2 or MP3 frames start early in these bytes, as in a recording that begins in mid-frame.
bool HasMpegFramesSoon(std::string_view bytes);

// The size of the ID3v2 tag at `offset`, or 0 if there is none.
size_t Id3TagBytes(Lookahead& bytes, size_t offset);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_FRAME_SYNC_H_
