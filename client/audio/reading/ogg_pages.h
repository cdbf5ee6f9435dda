// Finds where one Vorbis or Opus stream ends in a chain of them, and reads its metadata.

#ifndef FALTUNG_CLIENT_AUDIO_READING_OGG_PAGES_H_
#define FALTUNG_CLIENT_AUDIO_READING_OGG_PAGES_H_

#include <cstdint>

#include "client/audio/io/file_range.h"
#include "client/audio/reading/decoder.h"

namespace faltung::audio {

// Gives the size of the stream at the start of the range.
int64_t SurveyOgg(FileRange& range, Container codec, Part& part);

}  // namespace faltung::audio

#endif  // FALTUNG_CLIENT_AUDIO_READING_OGG_PAGES_H_
