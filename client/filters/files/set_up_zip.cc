#include "client/filters/files/set_up_zip.h"

#include <absl/strings/str_join.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <tuple>
#include <utility>
#include <vector>

#include "client/audio/reading/audio_reader.h"
#include "client/common/terminal.h"
#include "client/filters/convolvers/convolver_cfg.h"
#include "client/filters/files/set_up_file.h"
#include "client/filters/scanning/strings.h"
#include "client/filters/setups/set_up.h"

namespace faltung::filters {
namespace {

// A file of a zip that could be the filter.
struct ZipCandidate {
  std::string path;
  double rate_hz = 0;  // With the channels, 0 for a set-up that is neither a .cfg nor audio.
  int channel_count = 0;
  bool is_audio = false;
};

class SetUpZip {
 public:
  SetUpZip(Archive& archive, FilterFileOptions options)
      : archive_(archive), files_(archive), options_(std::move(options)) {
    options_.files = &files_;
  }

  absl::StatusOr<FilterData> Read() {
    // Patterns for a file's path and for its text, in order of preference. Audio files come after
    // any set-up that may name them.
    static constexpr std::array<std::pair<const char*, const char*>, 5> kKinds = {{
        {R"((?i)\.cfg$)", ""},
        {R"((?i)\.(ya?ml|conf)$|(^|/)config\.txt$)", ""},
        {R"((?i)\.txt$)", R"((?im)^\s*(convolution|include)\s*:)"},
        {R"((?i)\.(wav|flac|aiff?|w64|caf)$)", ""},
        {R"((?i)\.txt$)", ""},
    }};
    std::vector<ZipCandidate> candidates;
    for (const auto& [path_pattern, text_pattern] : kKinds) {
      ASSIGN_OR_RETURN(candidates, FindCandidates(path_pattern, text_pattern));
      if (!candidates.empty()) break;
    }
    if (candidates.empty()) return BadInput("the zip holds no set-up, audio file or NumPy array");
    ASSIGN_OR_RETURN(const ZipCandidate chosen, Choose(candidates));
    ASSIGN_OR_RETURN(FilterData filter,
                     chosen.is_audio ? ReadAudio(chosen.path) : ReadText(chosen.path));
    filter.notices.insert(filter.notices.begin(), Info("took {}", chosen.path));
    filter.follows_channels = true;
    return filter;
  }

 private:
  absl::StatusOr<std::vector<ZipCandidate>> FindCandidates(const char* path_pattern,
                                                           const char* text_pattern) {
    std::vector<ZipCandidate> candidates;
    for (const Archive::Member& member : archive_.members()) {
      if (!Contains(member.path, path_pattern) || Contains(member.path, R"((^|/)(__MACOSX/|\._))"))
        continue;
      ASSIGN_OR_RETURN(const auto file, files_.Open(member.path));
      if (const std::optional<Encoding> encoding = DetectText(*file)) {
        LineReader lines(*file, *encoding);
        ASSIGN_OR_RETURN(const std::string_view start, lines.Start());
        const CfgHeader header = CfgHeaderOf(start).value_or(CfgHeader());
        const bool is_wanted = header.rate_hz > 0 || Contains(start, text_pattern);
        if (is_wanted && IsReadableSetUp(start))
          candidates.push_back({member.path, 1.0 * header.rate_hz, header.input_count});
        continue;
      }
      ASSIGN_OR_RETURN(const auto reader, audio::AudioReader::Open(*file, {}));
      candidates.push_back(
          {member.path, reader->audio().sample_rate_hz, reader->audio().channel_count, true});
    }
    return candidates;
  }

  // The channels must fit, and a mono audio file fits any. The signal's own rate is best, and then
  // the next higher one, because a filter of a lower rate would cut off the treble.
  absl::StatusOr<ZipCandidate> Choose(std::vector<ZipCandidate> candidates) const {
    const int channels =
        options_.channel_count > 0 ? options_.channel_count : options_.signal.channel_count;
    const double hz = options_.design_rate_hz;
    const auto list = [&] {
      return absl::StrJoin(candidates, ", ", [](std::string* text, const ZipCandidate& file) {
        *text += file.path;
        if (file.rate_hz > 0)
          *text += fmt::format(" ({} Hz, {})", file.rate_hz, Count(file.channel_count, "channel"));
      });
    };
    const auto distance = [&](const ZipCandidate& file) {
      const bool has_channels =
          channels == 0 || file.channel_count == 0 || file.channel_count == channels;
      const bool fits =
          has_channels || (file.is_audio && (file.channel_count == 1 || channels == 1));
      const double above_hz = hz > 0 ? file.rate_hz - hz : 0;
      return std::tuple(!fits, !has_channels, above_hz < 0, std::abs(above_hz));
    };
    const auto best = distance(std::ranges::min(candidates, {}, distance));
    if (std::get<0>(best))
      return Misfit("none of its filters is for {}: {:.1000}", Count(channels, "channel"), list());
    std::erase_if(candidates, [&](const ZipCandidate& file) { return distance(file) != best; });
    const ZipCandidate& first = candidates.front();
    if (candidates.size() == 1) return first;
    if (std::ranges::count(candidates, first.rate_hz, &ZipCandidate::rate_hz) <
        std::ssize(candidates))
      return NeedsRate("it has filters for several rates", options_.flags);
    const bool have_same_channels =
        std::ranges::count(candidates, first.channel_count, &ZipCandidate::channel_count) ==
        std::ssize(candidates);
    return Misfit("several of its filters fit: {:.1000}; {}", list(),
                  have_same_channels ? "unzip it, and name the files to use"
                                     : "choose with " + options_.flags.channels);
  }

  absl::StatusOr<FilterData> ReadText(const std::string& path) {
    ASSIGN_OR_RETURN(const auto file, files_.Open(path));
    LineReader lines(*file, DetectText(*file).value_or(Encoding()));
    return ReadSetUp(lines, options_);
  }

  absl::StatusOr<FilterData> ReadAudio(const std::string& path) {
    SetUp set_up(path, options_);
    ASSIGN_OR_RETURN(const FilterData* const file, set_up.ReadTaps(path));
    std::vector<Channel> channels = Inputs(file->channel_count);
    for (int c = 0; c < file->channel_count; ++c) {
      ASSIGN_OR_RETURN(channels[c][c], set_up.FirOf(*file, c, file->sample_rate_hz));
    }
    ASSIGN_OR_RETURN(FilterData filter, set_up.Finish(channels, file->channel_count));
    if (filter.sample_rate_hz == 0) filter.sample_rate_hz = file->sample_rate_hz;
    return filter;
  }

  Archive& archive_;
  ArchiveFiles files_;
  FilterFileOptions options_;
};

}  // namespace

absl::StatusOr<FilterData> ReadSetUpZip(Archive& archive, const std::string& name,
                                        const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(FilterData filter, Prefixed(name + ": ", SetUpZip(archive, options).Read()));
  for (Notice& notice : filter.notices) notice.text = name + ": " + notice.text;
  return filter;
}

}  // namespace faltung::filters
