#include "client/filters/arrays/numpy.h"

#include <absl/strings/ascii.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "client/audio/io/bytes.h"
#include "client/common/archive.h"
#include "client/common/terminal.h"
#include "client/filters/arrays/variables.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr std::string_view kNpyMagic = "\x93NUMPY";

// Reads at least one byte, or none at the end.
using ByteSource = std::function<absl::StatusOr<size_t>(std::span<std::byte>)>;

struct NpyHeader {
  std::vector<int64_t> shape;
  std::string type_name;  // As NumPy spells it, such as "<f8".
  bool is_column_major = false;
};

double FromHalfPrecision(uint64_t bits) {
  const auto exponent = static_cast<int>(bits >> 10 & 31);
  const auto fraction = static_cast<double>(bits & 1023);
  const double size = exponent == 31  ? (fraction == 0 ? INFINITY : NAN)
                      : exponent == 0 ? std::ldexp(fraction, -24)
                                      : std::ldexp(1024 + fraction, exponent - 25);
  return bits >> 15 != 0 ? -size : size;
}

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

// An error continues a sentence that starts with the array's name.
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

  // The header is a Python dictionary. The type of a record is a list, and Python 2 puts an L after
  // each length.
  std::string_view type, order, shape;
  if (!Contains(text, R"('descr':(?:'([^']+)'|\[))", {&type}) ||
      !Contains(text, "'fortran_order':(True|False)", {&order}) ||
      !Contains(text, R"('shape':[(\[]((?:\d{1,18}L?(?:,\d{1,18}L?){0,31},?)?)[)\]])", {&shape})) {
    return damaged;
  }
  NpyHeader header = {{}, std::string(type.empty() ? "record" : type), order == "True"};
  for (const std::string_view part : Split(shape, ",L")) {
    if (const auto size = ParseWhole<int64_t>(part)) header.shape.push_back(*size);
  }
  return header;
}

// The header's shape must be within the limits. An error continues a sentence that starts with the
// array's name.
absl::StatusOr<TapTable> ReadNpyValues(const NpyHeader& header, const ByteSource& source) {
  constexpr size_t kBatch = 4096;
  std::string_view type = header.type_name;
  const auto order = type.starts_with('>') ? audio::ByteOrder::kBig : audio::ByteOrder::kLittle;
  if (type.find_first_of("<>|=") == 0) type.remove_prefix(1);
  if (type == "d" || type == "float64") type = "f8";
  if (type == "f" || type == "float32") type = "f4";
  if (!Matches(type, "f[248]|c8|c16|[iu][1248]")) {
    return BadInput(
        "has the type {}, and not floats, integers or complex numbers; save it with astype(float)",
        Excerpt(header.type_name));
  }
  const int stride = ParseWhole<int>(type.substr(1)).value_or(0);
  const bool is_complex = type.front() == 'c';
  const ElementType element = {is_complex ? 'f' : type.front(), is_complex ? stride / 2 : stride,
                               order};
  const auto count = static_cast<size_t>(ElementCount(header.shape));
  // The table grows with what arrives, since the header may promise more than there is.
  TapTable table;
  while (table.real.size() < count) {
    ASSIGN_OR_RETURN(const std::string batch,
                     ReadExactly(source, std::min(kBatch, count - table.real.size()) * stride));
    for (std::string_view bytes = batch; !bytes.empty(); bytes.remove_prefix(stride)) {
      table.real.push_back(ReadElement(bytes, element));
      if (is_complex) table.imag.push_back(ReadElement(bytes.substr(element.size), element));
    }
  }
  // Reading to the end also makes an archive verify its checksum.
  ASSIGN_OR_RETURN(const std::string rest, ReadUpTo(source, kNpyMagic.size()));
  if (rest == kNpyMagic)
    return BadInput("holds several arrays in a row; save them with numpy.savez");
  if (std::ssize(rest) >= stride || rest.size() == kNpyMagic.size()) {
    return BadInput("has more data than its header says");
  }
  return table;
}

absl::StatusOr<ByteSource> OpenMember(Archive& archive, const Archive::Member& member) {
  RETURN_IF_ERROR(Prefixed("cannot be unpacked: ", archive.Select(member)));
  return
      [&archive](std::span<std::byte> out) { return Prefixed("is damaged: ", archive.Read(out)); };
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

absl::StatusOr<FilterData> ReadNpy(InputFile& file, const FilterFileOptions& options) {
  const ByteSource source = [&](std::span<std::byte> out) { return file.ReadSome(out); };
  ASSIGN_OR_RETURN(const NpyHeader header, Prefixed(file.name() + " ", ReadNpyHeader(source)));
  const Variable array = {"", header.shape, [&] { return ReadNpyValues(header, source); },
                          header.is_column_major};
  ASSIGN_OR_RETURN(TapTable table, ReadTable(array, options.limits, file.name()));
  return ToFilter(std::move(table), options, file.name());
}

bool IsNpyMember(const Archive::Member& member) {
  return member.path.ends_with(".npy") && !member.path.starts_with("__MACOSX/");
}

absl::StatusOr<FilterData> ReadNpz(Archive& archive, const std::string& name,
                                   const FilterFileOptions& options) {
  std::vector<Variable> variables;
  for (const Archive::Member& member : archive.members()) {
    if (!IsNpyMember(member)) continue;
    const std::string path = member.path.substr(0, member.path.rfind('.'));
    const std::string subject = fmt::format("{}: {} ", name, Excerpt(path));
    ASSIGN_OR_RETURN(const ByteSource start, Prefixed(subject, OpenMember(archive, member)));
    ASSIGN_OR_RETURN(const NpyHeader header, Prefixed(subject, ReadNpyHeader(start)));
    // Text, truth values and dates are left out. Any other type may have been meant as taps.
    if (header.type_name.find_first_of("USbMm") == 1) continue;
    const auto read = [&archive, &member]() -> absl::StatusOr<TapTable> {
      ASSIGN_OR_RETURN(const ByteSource source, OpenMember(archive, member));
      ASSIGN_OR_RETURN(const NpyHeader again, ReadNpyHeader(source));
      return ReadNpyValues(again, source);
    };
    variables.push_back({path, header.shape, read, header.is_column_major});
  }
  return PickFilter(variables, options, name);
}

}  // namespace faltung::filters
