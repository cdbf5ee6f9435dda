#include "client/filters/binaural/speakers.h"

namespace faltung::filters {

std::vector<Speaker> SpeakersOf(SpeakerLayout layout) {
  std::vector<Speaker> speakers = {{"front left", 30, {0, 1}}, {"front right", -30, {8, 7}}};
  if (layout == SpeakerLayout::kStereo) return speakers;
  speakers.push_back({"centre", 0, {6, 13}});
  speakers.push_back({"LFE", 0, {6, 13}});
  if (layout == SpeakerLayout::kFivePointOne) {
    // Of HeSuVi's two pairs, the sides are the nearer to these.
    speakers.push_back({"surround left", 110, {2, 3}});
    speakers.push_back({"surround right", -110, {10, 9}});
    return speakers;
  }
  speakers.push_back({"rear left", 135, {4, 5}});
  speakers.push_back({"rear right", -135, {12, 11}});
  speakers.push_back({"side left", 90, {2, 3}});
  speakers.push_back({"side right", -90, {10, 9}});
  return speakers;
}

absl::StatusOr<FilterData> FromHesuvi(const FilterData& file, SpeakerLayout layout) {
  if (file.channel_count != 14 && file.channel_count != 7) {
    return BadInput("--hesuvi needs 14 or 7 channels, and this filter has {}", file.channel_count);
  }
  const std::vector<Speaker> speakers = SpeakersOf(layout);
  const auto count = static_cast<int>(speakers.size());
  FilterData matrix = {
      .channel_count = 2 * count, .input_count = count, .sample_rate_hz = file.sample_rate_hz};
  matrix.taps.reserve(file.tap_count() * matrix.channel_count);
  for (int64_t n = 0; n < file.tap_count(); ++n) {
    for (const Speaker& speaker : speakers) {
      for (const int channel : speaker.hesuvi_channels)
        matrix.taps.push_back(file.at(n, channel % file.channel_count));
    }
  }
  return matrix;
}

}  // namespace faltung::filters
