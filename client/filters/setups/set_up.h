// What the readers of set-up files share: the algebra, the files that a set-up names, and the line
// that is being read, which errors and notices state.

#pragma once

#include <absl/status/statusor.h>

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include "client/audio/raw/raw_signal.h"
#include "client/filters/algebra/algebra.h"
#include "client/filters/algebra/biquad.h"
#include "client/filters/reading.h"
#include "client/filters/scanning/line_reader.h"
#include "client/filters/setups/named_files.h"

namespace faltung::filters {

// A set-up's file. Its lines end in "\n".
struct SetUpText {
  std::string path;
  std::string text;
};

// Reads the rest of a text, unless it has more than `max_mib` MiB.
absl::StatusOr<SetUpText> ReadSetUpText(LineReader& lines, size_t max_mib);

// The lines that are neither blank nor comments, without the spaces around them.
std::vector<Line> LinesOf(const SetUpText& file);

class SetUp {
 public:
  // The filter is made for the options' rate, or else for `own_rate_hz`, which may be 0. The
  // options must outlive this object.
  SetUp(std::string path, const FilterFileOptions& options, double own_rate_hz = 0);

  Algebra& algebra() { return algebra_; }
  double rate_hz() const { return algebra_.rate_hz(); }

  // Says which line is being read, and of which file. Names are relative to that file.
  void MoveTo(int64_t line) { line_ = line; }
  void MoveTo(const std::string& path, int64_t line) {
    path_ = path;
    line_ = line;
  }
  // Puts the file and the line before the message of an error.
  absl::Status Here(const absl::Status& status) const { return Prefixed(Place(), status); }
  // Adds a notice about the line, unless it has that notice already.
  void Note(Notice notice);

  // Gives the path of a file that the line names, perhaps in quotes.
  absl::StatusOr<std::string> Find(std::string_view name);
  // These take a path from Find. The taps are those of an audio file, unless `raw` describes them.
  absl::StatusOr<SetUpText> ReadText(const std::string& path, size_t max_mib);
  absl::StatusOr<const FilterData*> ReadTaps(const std::string& path,
                                             const std::optional<audio::RawSignal>& raw = {});

  // These make stages. FirOf takes channels from 0, and `from_hz` is the rate that they are for.
  absl::StatusOr<Response> FirOf(const FilterData& file, int channel, double from_hz);
  absl::StatusOr<Response> Convert(const Response& stage, double from_hz);
  absl::StatusOr<Response> BandStage(const Band& band);
  absl::StatusOr<Response> Recursion(std::vector<double> b, std::vector<double> a) const;
  Response CurveStage(Curve curve) const {
    return {.curves = {MakeStage(std::move(curve), Place())}};
  }

  // Gives the filter, with all notices. An error names the file.
  absl::StatusOr<FilterData> Finish(const std::vector<Channel>& outputs, int input_count);

 private:
  std::string Place() const { return fmt::format("{}, line {}: ", path_, line_); }

  const FilterFileOptions& options_;
  Algebra algebra_;
  FileFinder finder_{options_.files};
  std::string main_path_;
  std::string path_ = main_path_;
  int64_t line_ = 1;
  std::vector<Notice> notices_;
  std::set<std::string> notice_texts_;
  std::map<std::string, FilterData> taps_;  // By path, and by the way of reading a raw file.
  std::map<std::tuple<const FilterData*, int, double>, Response> firs_;  // By FirOf's arguments.
};

// Checks that a set-up's count of channels is at least 1 and within the limit.
absl::Status CheckChannelCount(int64_t count);

}  // namespace faltung::filters
