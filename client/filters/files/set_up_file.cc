#include "client/filters/files/set_up_file.h"

#include <array>
#include <utility>

#include "client/filters/arrays/json.h"
#include "client/filters/camilla/camilla.h"
#include "client/filters/convolvers/convolver_cfg.h"
#include "client/filters/convolvers/jconvolver.h"
#include "client/filters/equalizer/equalizer.h"
#include "client/filters/equalizer/settings.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

// A configuration of CamillaDSP may hold its taps.
constexpr size_t kMaxYamlMib = 4;

// What a text is, if it is a set-up that has no reader. Otherwise null.
const char* NameOfUnreadable(std::string_view start) {
  static constexpr std::array<std::pair<const char*, const char*>, 8> kPatterns = {{
      {R"((?m)^Number\s+Enabled\s+Control\s+Type\s)",
       "a table from REW; export its filter settings as text instead"},
      {R"((?m)^\s*(coeff|filter)\s+("[^"\n]*"|\d+)\s*\{|^\s*filter_length:\s*[\d, ]+;)",
       "a configuration of BruteFIR"},
      {R"(\bfilter\.graph"?\s*[=:]?\s*\{)", "a filter chain of PipeWire"},
      {R"("plugins_order"\s*:)", "a preset of EasyEffects"},
      {R"((?m)^\s*pcm\.!?\w+\s*\{)", "a configuration of ALSA"},
      {R"((?m)^\s*BCInFile\s*=)", "a configuration of DRC, which makes filters"},
      {R"((?m)^\[Frequencies\d*\]\s*\nFrequency\d)",
       "a preset of Peace, which writes its filters to peace.txt"},
      {R"((?i)^(\s*[^#\s].*\.cfg[ \t]*(\n|$))+\s*$)",
       "a list of Convolver's .cfg files, which a zip of them replaces"},
  }};
  for (const auto& [pattern, name] : kPatterns) {
    if (Contains(start, pattern)) return name;
  }
  return nullptr;
}

}  // namespace

bool IsSetUpText(std::string_view start) {
  return NameOfUnreadable(start) != nullptr || IsCamillaText(start) || IsJconvolverText(start) ||
         CfgHeaderOf(start) || (!IsJsonWithObjects(start) && IsEqualizerText(start));
}

bool IsReadableSetUp(std::string_view start) {
  return IsSetUpText(start) && NameOfUnreadable(start) == nullptr;
}

absl::StatusOr<FilterData> ReadSetUp(LineReader& lines, const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(const std::string_view start, lines.Start());
  if (const char* name = NameOfUnreadable(start)) {
    return BadInput(
        "{} is {}. The set-ups that can be read are those of Equalizer APO, CamillaDSP, Convolver, "
        "Roon and jconvolver",
        lines.name(), name);
  }
  const auto read = IsCamillaText(start)      ? ReadCamilla
                    : IsJconvolverText(start) ? ReadJconvolver
                    : CfgHeaderOf(start)      ? ReadConvolverCfg
                                              : ReadEqualizer;
  ASSIGN_OR_RETURN(const SetUpText file,
                   ReadSetUpText(lines, read == ReadCamilla ? kMaxYamlMib : 1));
  return read(file, options);
}

}  // namespace faltung::filters
