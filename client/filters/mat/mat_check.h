// Finds the damage in a MAT-file of version 4 or 5 that libmatio would read as wrong numbers, with
// no error: a file that is cut short, a wrong checksum, or a shape that does not match the data.
// Damage that makes libmatio crash or run out of memory is left to ReadConfined.

#pragma once

#include <absl/status/status.h>

#include <string_view>

#include "client/filters/reading.h"

namespace faltung::filters {

// Version 4 has no signature, so this asks whether the bytes are a plausible first header.
bool IsMatVersion4(std::string_view start);

// Unpacks one variable at a time, and none that is too large for the limits. An error continues a
// sentence that starts with the file's name.
absl::Status CheckMat(std::string_view file, const TapLimits& limits);

}  // namespace faltung::filters
