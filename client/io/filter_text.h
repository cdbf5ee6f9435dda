// Reads a filter from text, as docs/filter-files.md describes it: a table of numbers, and the
// headers and labels that the programs which write such tables put around them.

#ifndef FALTUNG_CLIENT_IO_FILTER_TEXT_H_
#define FALTUNG_CLIENT_IO_FILTER_TEXT_H_

#include <absl/status/statusor.h>

#include "client/io/filter_data.h"
#include "client/io/input_file.h"
#include "client/io/line_reader.h"

namespace faltung::io {

absl::StatusOr<FilterData> ReadFilterText(InputFile& file, Encoding encoding,
                                          const FilterFileOptions& options);

}  // namespace faltung::io

#endif  // FALTUNG_CLIENT_IO_FILTER_TEXT_H_
