// Detects raw samples that were given the wrong --format. Floats that are read as integers, or
// integers at another width, are loud noise; anything else that is read as floats is absurdly large
// or small.

#pragma once

#include <optional>
#include <string_view>

#include "client/audio/samples/sample_format.h"

namespace faltung::filters {

// Another format in which these bytes look like taps, if they do not in the given one.
std::optional<audio::SampleFormat> FindBetterFormat(std::string_view bytes,
                                                    const audio::AudioFormat& given);

}  // namespace faltung::filters
