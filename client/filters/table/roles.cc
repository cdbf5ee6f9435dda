#include "client/filters/table/roles.h"

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include <array>
#include <string>
#include <vector>

#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

struct Spellings {
  Role role;
  std::string_view names;  // With a space before and after each.
};

constexpr std::array<Spellings, 19> kSpellings = {{
    {Role::kRate,
     " fs sr rate srate samprate samplerate samplingrate samplefrequency samplingfrequency "
     "samplefreq samplingfreq fsample fsamp "},
    {Role::kChannelCount, " channels channelcount nchannels numchannels "},
    {Role::kTime, " t time times seconds timesec timems timeus ts tms "},
    {Role::kIndex, " n k i index idx tap sample "},
    {Role::kLeft, " l left leftchannel leftear fl "},
    {Role::kRight, " r right rightchannel rightear fr "},
    {Role::kFrequency, " f fc w hz khz freq freqs frequency frequencies frequenz omega "},
    {Role::kMagnitude, " mag mags magnitude magnitudes gain gains level abs "},
    {Role::kPhase, " phase phases angle "},
    {Role::kSpectrum, " frequencyresponse freqresponse freqresp magnituderesponse "},
    {Role::kImaginary, " im imag imaginary "},
    {Role::kDecibels, " db dbfs dbspl dbr spl decibels hdb magdb gaindb leveldb magnitudedb "},
    {Role::kNumerator, " b num numerator bcoeffs bcoefficients feedforward "},
    {Role::kDenominator, " a den denom denominator acoeffs acoefficients feedback "},
    {Role::kBiquadInput, " b0 "},
    {Role::kBiquadFeedback, " a2 "},
    {Role::kSections, " sos sosmatrix biquad biquads "},
    {Role::kZeros, " z zero zeros zeroes "},
    {Role::kPoles, " p pole poles "},
}};

Role LookUpRole(const std::string& name) {
  for (const auto& [role, names] : kSpellings) {
    if (names.find(' ' + name + ' ') != std::string_view::npos) return role;
  }
  return Role::kNone;
}

// The runs of letters and digits in a name, in lower case.
std::vector<std::string> WordsOf(std::string_view name) {
  std::string text(name);
  for (char& c : text) c = absl::ascii_isalnum(c) ? absl::ascii_tolower(c) : ' ';
  return absl::StrSplit(text, ' ', absl::SkipEmpty());
}

}  // namespace

Role RoleOf(std::string_view name) {
  constexpr size_t kMaxLength = 60;
  const std::vector<std::string> words = WordsOf(name.substr(0, kMaxLength));
  if (words.empty() || words.size() > 3) return Role::kNone;
  // A title such as "Stopband 60 dB" states a level, and not the unit of the numbers below.
  const bool has_number = Contains(name.substr(0, kMaxLength), R"((^|[^[:alnum:]])\d)");
  if (!has_number && LookUpRole(words.back()) == Role::kDecibels) return Role::kDecibels;

  std::string joined;
  for (const std::string& word : WordsOf(name.substr(0, name.find_first_of("([")))) joined += word;
  if (joined.size() > 2 && joined.ends_with("hz") && joined != "khz") {
    joined.resize(joined.size() - 2);
  }
  return LookUpRole(joined);
}

}  // namespace faltung::filters
