#include "client/filters/npy.h"

#include <algorithm>
#include <bit>
#include <regex>
#include <utility>

#include "client/filters/tap_table.h"

namespace faltung::filters {
namespace {

struct Layout {
  bool is_big_endian;
  char kind;  // f, c, i or u
  int size;   // Of a number, or of each part of a complex one.
  bool is_column_major;
  int64_t rows;
  int64_t columns;
};

uint64_t ReadBits(std::string_view bytes, bool is_big_endian) {
  uint64_t bits = 0;
  for (size_t i = 0; i < bytes.size(); ++i) {
    bits = bits << 8 | static_cast<unsigned char>(bytes[is_big_endian ? i : bytes.size() - 1 - i]);
  }
  return bits;
}

// Integers are taken as they are, as they would be in text.
double ReadNumber(std::string_view bytes, const Layout& layout) {
  const uint64_t bits = ReadBits(bytes.substr(0, layout.size), layout.is_big_endian);
  const int spare = 64 - 8 * layout.size;
  if (layout.kind == 'u') return static_cast<double>(bits);
  if (layout.kind == 'i') return static_cast<double>(static_cast<int64_t>(bits << spare) >> spare);
  return layout.size == 8 ? std::bit_cast<double>(bits)
                          : std::bit_cast<float>(static_cast<uint32_t>(bits));
}

absl::StatusOr<Layout> ReadHeader(InputFile& file) {
  constexpr size_t kMaxHeader = 1024;
  ASSIGN_OR_RETURN(std::string_view bytes, file.Peek(kMaxHeader));
  const size_t start = bytes.size() > 6 && bytes[6] == 1 ? 10 : 12;
  const size_t end =
      bytes.size() < start ? SIZE_MAX : start + ReadBits(bytes.substr(8, start - 8), false);
  const std::string text(end <= bytes.size() ? bytes.substr(start, end - start) : "");
  std::smatch type;
  std::smatch shape;
  if (!std::regex_search(text, type,
                         std::regex(R"('descr': *'([<>|])(f4|f8|c8|c16|[iu][1248])')")) ||
      !std::regex_search(text, shape,
                         std::regex(R"('shape': *\((\d{1,15})L?, *(\d{1,15})?L?\))"))) {
    return BadInput(
        "{} is not an array of one or two dimensions of 32- or 64-bit floats, integers or complex "
        "numbers; save "
        "it with astype(float)",
        file.name());
  }
  file.Skip(end);
  const char kind = type.str(2).front();
  return Layout{type[1] == ">",
                kind,
                std::stoi(type.str(2).substr(1)) / (kind == 'c' ? 2 : 1),
                text.find("True") != std::string::npos,
                std::stoll(shape[1]),
                shape[2].matched ? std::stoll(shape[2]) : 1};
}

}  // namespace

absl::StatusOr<FilterData> ReadNpy(InputFile& file, const FilterFileOptions& options) {
  constexpr int64_t kBatch = 4096;
  ASSIGN_OR_RETURN(const Layout layout, ReadHeader(file));
  const auto [shorter, longer] = std::minmax(layout.rows, layout.columns);
  if (shorter == 0) return BadInput("{} is an empty array", file.name());
  RETURN_IF_ERROR(options.limits.Check(longer, 0));
  const int64_t count = shorter * longer;
  RETURN_IF_ERROR(options.limits.Check(longer, count - longer));

  const bool is_complex = layout.kind == 'c';
  const size_t stride = layout.size * (is_complex ? 2 : 1);
  if (file.bytes_left() && *file.bytes_left() < count * static_cast<int64_t>(stride)) {
    return BadInput("{} is cut short", file.name());
  }
  TapTable table = {std::vector<double>(count), std::vector<double>(is_complex ? count : 0),
                    layout.columns};
  for (int64_t i = 0; i < count;) {
    const size_t size = std::min(kBatch, count - i) * stride;
    ASSIGN_OR_RETURN(std::string_view bytes, file.Peek(size));
    if (bytes.size() < size) return BadInput("{} is cut short", file.name());
    for (; !bytes.empty(); bytes.remove_prefix(stride), ++i) {
      const int64_t at =
          layout.is_column_major ? i % layout.rows * layout.columns + i / layout.rows : i;
      table.real[at] = ReadNumber(bytes, layout);
      if (is_complex) table.imag[at] = ReadNumber(bytes.substr(layout.size), layout);
    }
    file.Skip(size);
  }
  return ToFilter(std::move(table), options.channel_count, file.name());
}

}  // namespace faltung::filters
