// Turns the elements of a binary array into the numbers of a table.

#pragma once

#include <cstdint>
#include <span>
#include <string_view>

#include "client/audio/io/bytes.h"
#include "client/filters/table/tap_table.h"

namespace faltung::filters {

struct ElementType {
  char kind = 'f';  // As in numpy: f, i or u.
  int size = 8;     // In bytes: 1, 2, 4 or 8.
  audio::ByteOrder order = audio::ByteOrder::kLittle;
};

// The first element of `bytes`. An integer is not scaled.
double ReadElement(std::string_view bytes, const ElementType& type);

// Puts values that came column by column into the order of rows.
void FromColumnMajor(std::span<const int64_t> shape, TapTable& table);

}  // namespace faltung::filters
