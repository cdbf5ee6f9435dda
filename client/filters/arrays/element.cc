#include "client/filters/arrays/element.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace faltung::filters {
namespace {

double FromHalfPrecision(uint64_t bits) {
  const auto exponent = static_cast<int>(bits >> 10 & 31);
  const auto fraction = static_cast<double>(bits & 1023);
  const double size = exponent == 31  ? (fraction == 0 ? INFINITY : NAN)
                      : exponent == 0 ? std::ldexp(fraction, -24)
                                      : std::ldexp(1024 + fraction, exponent - 25);
  return bits >> 15 != 0 ? -size : size;
}

}  // namespace

double ReadElement(std::string_view bytes, const ElementType& type) {
  const auto bits = static_cast<uint64_t>(audio::Field(bytes, 0, type.size, type.order));
  const int spare = 64 - 8 * type.size;
  if (type.kind == 'u') return static_cast<double>(bits);
  if (type.kind == 'i') return static_cast<double>(static_cast<int64_t>(bits << spare) >> spare);
  if (type.size == 2) return FromHalfPrecision(bits);
  return type.size == 8 ? std::bit_cast<double>(bits)
                        : std::bit_cast<float>(static_cast<uint32_t>(bits));
}

void FromColumnMajor(std::span<const int64_t> shape, TapTable& table) {
  const auto rows = std::find_if(shape.begin(), shape.end(), [](int64_t size) { return size > 1; });
  if (rows == shape.end()) return;
  table.column_count = *rows;
  table.Transpose();
}

}  // namespace faltung::filters
