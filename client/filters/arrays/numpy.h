// Reads a filter from NumPy's files.

#pragma once

#include <absl/status/statusor.h>

#include <string>
#include <string_view>

#include "client/audio/io/bytes.h"
#include "client/common/archive.h"
#include "client/common/input_file.h"
#include "client/filters/filter_data.h"
#include "client/filters/reading.h"

namespace faltung::filters {

// The type of a binary number. MAT-files have the same types as NumPy.
struct ElementType {
  char kind = 'f';  // As in numpy: f, i or u.
  int size = 8;     // In bytes: 1, 2, 4 or 8.
  audio::ByteOrder order = audio::ByteOrder::kLittle;
};

// The first element of `bytes`. An integer is not scaled.
double ReadElement(std::string_view bytes, const ElementType& type);

// Reads the one array that numpy.save writes.
absl::StatusOr<FilterData> ReadNpy(InputFile& file, const FilterFileOptions& options);

// Reads the zip archive of .npy files that numpy.savez writes. `name` is the archive's.
bool IsNpyMember(const Archive::Member& member);
absl::StatusOr<FilterData> ReadNpz(Archive& archive, const std::string& name,
                                   const FilterFileOptions& options);

}  // namespace faltung::filters
