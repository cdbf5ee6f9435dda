#include "client/filters/arrays/npy.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <charconv>
#include <utility>

#include "client/audio/io/bytes.h"
#include "client/common/terminal.h"
#include "client/filters/arrays/variables.h"

namespace faltung::filters {
namespace {

constexpr std::string_view kNpyMagic = "\x93NUMPY";

// Gives fewer bytes only at the end.
absl::StatusOr<std::string> ReadUpTo(const ByteSource& source, size_t size) {
  std::string bytes(size, 0);
  for (size_t done = 0; done < bytes.size();) {
    ASSIGN_OR_RETURN(const size_t count,
                     source(std::as_writable_bytes(std::span(bytes).subspan(done))));
    done += count;
    if (count == 0) bytes.resize(done);
  }
  return bytes;
}

absl::StatusOr<std::string> ReadExactly(const ByteSource& source, size_t size) {
  ASSIGN_OR_RETURN(std::string bytes, ReadUpTo(source, size));
  if (bytes.size() < size) return BadInput("is cut short");
  return bytes;
}

// What follows a key in a Python dictionary that has no spaces, and one kind of quotes.
std::string_view AfterKey(std::string_view dictionary, std::string_view key) {
  const size_t at = dictionary.rfind(fmt::format("'{}':", key));
  return at == std::string_view::npos ? "" : dictionary.substr(at + key.size() + 3);
}

std::optional<std::vector<int64_t>> ParseShape(std::string_view text) {
  if (text.find_first_of("([") != 0) return std::nullopt;
  text.remove_prefix(1);
  std::vector<int64_t> shape;
  while (text.find_first_of(")]") != 0) {
    const auto [end, error] = std::from_chars(text.begin(), text.end(), shape.emplace_back());
    if (error != std::errc() || shape.back() < 0 || shape.size() > kMaxNesting) return std::nullopt;
    text.remove_prefix(end - text.begin());
    if (text.starts_with('L')) text.remove_prefix(1);  // Python 2.
    if (text.starts_with(',')) text.remove_prefix(1);
  }
  return shape;
}

void ParseType(std::string_view name, NpyHeader& header) {
  const auto order = name.starts_with('>') ? audio::ByteOrder::kBig : audio::ByteOrder::kLittle;
  if (name.find_first_of("<>|=") == 0) name.remove_prefix(1);
  if (name == "d" || name == "float64") name = "f8";
  if (name == "f" || name == "float32") name = "f4";
  constexpr std::string_view kKnown = " f2 f4 f8 c8 c16 i1 i2 i4 i8 u1 u2 u4 u8 ";
  if (kKnown.find(fmt::format(" {} ", name)) == std::string_view::npos) return;
  header.is_complex = name.front() == 'c';
  const int size = name == "c16" ? 8 : name == "c8" ? 4 : name.back() - '0';
  header.element = {header.is_complex ? 'f' : name.front(), size, order};
}

}  // namespace

absl::StatusOr<NpyHeader> ReadNpyHeader(const ByteSource& source) {
  constexpr size_t kMaxHeaderBytes = size_t{1} << 16;
  const absl::Status damaged = BadInput("has a damaged header; save it again with numpy.save");
  ASSIGN_OR_RETURN(const std::string start, ReadExactly(source, kNpyMagic.size() + 2));
  if (!start.starts_with(kNpyMagic)) return damaged;
  ASSIGN_OR_RETURN(const std::string length, ReadExactly(source, start[6] == 1 ? 2 : 4));
  const size_t header_bytes = audio::Little(length, 0, length.size());
  if (header_bytes > kMaxHeaderBytes) return damaged;
  ASSIGN_OR_RETURN(std::string text, ReadExactly(source, header_bytes));
  std::erase_if(text, absl::ascii_isspace);
  std::replace(text.begin(), text.end(), '"', '\'');

  const std::string_view type = AfterKey(text, "descr");
  const std::string_view order = AfterKey(text, "fortran_order");
  std::optional<std::vector<int64_t>> shape = ParseShape(AfterKey(text, "shape"));
  NpyHeader header = {.is_column_major = order.starts_with("True")};
  if (!shape || type.empty() || (!header.is_column_major && !order.starts_with("False"))) {
    return damaged;
  }
  header.shape = *std::move(shape);
  header.type_name = type.starts_with('\'') ? type.substr(1, type.find('\'', 1) - 1) : "record";
  ParseType(header.type_name, header);
  return header;
}

absl::StatusOr<TapTable> ReadNpyValues(const NpyHeader& header, const ByteSource& source) {
  constexpr size_t kBatch = 4096;
  if (!header.element) {
    return BadInput(
        "has the type {}, and not floats, integers or complex numbers; save it with astype(float)",
        Excerpt(header.type_name));
  }
  const ElementType& element = *header.element;
  const size_t stride = element.size * (header.is_complex ? 2 : 1);
  const auto count = static_cast<size_t>(ElementCount(header.shape));
  // The table grows with what arrives, since the header may promise more than there is.
  TapTable table;
  while (table.real.size() < count) {
    ASSIGN_OR_RETURN(const std::string batch,
                     ReadExactly(source, std::min(kBatch, count - table.real.size()) * stride));
    for (std::string_view bytes = batch; !bytes.empty(); bytes.remove_prefix(stride)) {
      table.real.push_back(ReadElement(bytes, element));
      if (header.is_complex) table.imag.push_back(ReadElement(bytes.substr(element.size), element));
    }
  }
  // Reading to the end also makes an archive verify its checksum.
  ASSIGN_OR_RETURN(const std::string rest, ReadUpTo(source, kNpyMagic.size()));
  if (rest == kNpyMagic)
    return BadInput("holds several arrays in a row; save them with numpy.savez");
  if (rest.size() >= stride || rest.size() == kNpyMagic.size()) {
    return BadInput("has more data than its header says");
  }
  if (header.is_column_major) FromColumnMajor(header.shape, table);
  return table;
}

absl::StatusOr<FilterData> ReadNpy(InputFile& file, const FilterFileOptions& options) {
  const ByteSource source = [&](std::span<std::byte> out) { return file.ReadSome(out); };
  const absl::StatusOr<NpyHeader> header = ReadNpyHeader(source);
  if (!header.ok()) return BadInput("{} {}", file.name(), std::string(header.status().message()));
  const Variable array = {"", header->shape, [&] { return ReadNpyValues(*header, source); }};
  ASSIGN_OR_RETURN(TapTable table, ReadTable(array, options.limits, file.name()));
  return ToFilter(std::move(table), options.channel_count, file.name());
}

}  // namespace faltung::filters
