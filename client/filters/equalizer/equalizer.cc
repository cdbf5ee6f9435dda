#include "client/filters/equalizer/equalizer.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <complex>
#include <cstdint>
#include <iterator>
#include <map>
#include <numbers>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "client/common/errors.h"
#include "client/filters/equalizer/channels.h"
#include "client/filters/equalizer/settings.h"
#include "client/filters/frequency_response.h"

namespace faltung::filters {
namespace {

constexpr size_t kMaxSettingsBytes = 1 << 20;
// The filters from an equalizer's settings are accurate from this frequency up.
constexpr double kLowestAudibleHz = 20;
constexpr double kWantedErrorDb = 0.1;
constexpr double kMaxErrorDb = 0.19;
constexpr int64_t kMaxCurveTaps = 1 << 19;
// The transform is this many times as long as the filter, or the cepstrum would wrap around.
constexpr int64_t kCurveOversampling = 4;
constexpr double kNepersPerDb = std::numbers::ln10 / 20;

double CurveAt(const Curve& curve, double hz) {
  const auto above = curve.upper_bound(hz);
  if (above == curve.begin()) return above->second;
  const auto below = std::prev(above);
  if (above == curve.end()) return below->second;
  return std::lerp(below->second, above->second,
                   std::log(hz / below->first) / std::log(above->first / below->first));
}

// A minimum-phase filter is the one whose cepstrum is causal. So folding the cepstrum of the wanted
// magnitude onto positive time gives the phase.
std::vector<double> MinimumPhase(const RealFft& fft, const std::vector<double>& gains_db) {
  std::vector<std::complex<double>> bins(gains_db.begin(), gains_db.end());
  std::vector<double> values;
  fft.Invert(bins, values);
  const size_t half = values.size() / 2;
  for (size_t n = 0; n < values.size(); ++n) values[n] *= n % half == 0 ? 1 : n < half ? 2 : 0;
  fft.Transform(values, bins);
  for (std::complex<double>& bin : bins) bin = std::exp(bin * kNepersPerDb);
  fft.Invert(bins, values);
  return values;
}

struct CurveFit {
  std::vector<double> taps;
  double error_db = 0;
  double worst_hz = 0;
};

CurveFit FitCurve(const Curve& curve, double rate_hz, int64_t length) {
  const int64_t size = kCurveOversampling * length;
  const double bin_hz = rate_hz / static_cast<double>(size);
  std::vector<double> wanted_db(size / 2 + 1);
  for (size_t k = 0; k < wanted_db.size(); ++k)
    wanted_db[k] = CurveAt(curve, static_cast<double>(k) * bin_hz);
  const RealFft fft(size);
  CurveFit fit = {MinimumPhase(fft, wanted_db)};
  // The last quarter fades out, since a sudden end would ripple through the whole response.
  for (int64_t n = length - length / 4; n < size; ++n) {
    const double left =
        std::max(0.0, 4 * static_cast<double>(length - n) / static_cast<double>(length));
    fit.taps[n] *= (1 - std::cos(std::numbers::pi * std::min(1.0, left))) / 2;
  }
  std::vector<std::complex<double>> bins;
  fft.Transform(fit.taps, bins);
  fit.taps.resize(length);

  const auto db_at = [&](size_t k) { return std::log(std::abs(bins[k])) / kNepersPerDb; };
  const auto compare = [&](double hz, double actual_db, double right_db) {
    const double error = std::abs(actual_db - right_db);
    if (error <= fit.error_db) return;
    fit.error_db = std::isnan(error) ? HUGE_VAL : error;
    fit.worst_hz = hz;
  };
  for (auto k = static_cast<size_t>(std::min(kLowestAudibleHz, rate_hz) / bin_hz); k < bins.size();
       ++k) {
    compare(static_cast<double>(k) * bin_hz, db_at(k), wanted_db[k]);
  }
  // The curve's corners lie between the bins, and are where the error is largest.
  for (const auto& [hz, db] : curve) {
    const double place = hz / bin_hz;
    if (hz < kLowestAudibleHz || place >= static_cast<double>(bins.size() - 1)) continue;
    const auto k = static_cast<size_t>(place);
    compare(hz, std::lerp(db_at(k), db_at(k + 1), place - std::floor(place)), db);
  }
  return fit;
}

// Makes the minimum-phase taps for the sum of the curves. Lengthens the filter until its error is
// within kWantedErrorDb, and fails if even the longest is not within kMaxErrorDb.
absl::StatusOr<std::vector<double>> FollowCurves(std::span<const Curve> curves, double rate_hz,
                                                 int64_t max_taps) {
  Curve sum;
  for (const Curve& curve : curves) {
    for (const auto& point : curve) sum[point.first] = 0;
  }
  for (auto& [hz, db] : sum) {
    for (const Curve& curve : curves) db += CurveAt(curve, hz);
  }
  const auto most =
      static_cast<int64_t>(std::bit_floor<uint64_t>(std::min(max_taps, kMaxCurveTaps)));
  for (int64_t length = std::min<int64_t>(most, 1024);; length *= 2) {
    CurveFit fit = FitCurve(sum, rate_hz, length);
    if (fit.error_db <= (length < most ? kWantedErrorDb : kMaxErrorDb)) return std::move(fit.taps);
    if (length < most) continue;
    return Misfit(
        "the curve bends too sharply near {:.5g} Hz, where {} taps still miss it by {:.2g} dB; "
        "make its steps smaller or wider there",
        fit.worst_hz, length, fit.error_db);
  }
}

// The commands that apply to one channel. Their order makes no difference.
struct Chain {
  bool IsLike(const Chain& other) const {
    return biquads == other.biquads && curves == other.curves;
  }

  double gain_db = 0;
  std::vector<Biquad> biquads;
  std::vector<Curve> curves;
  // The lines that an error names: the last curve's, and that of the biquad which rings longest.
  int64_t curve_line = 0;
  int64_t slowest_line = 0;
  double slowest = 0;  // That biquad's time constant.
};

// A band at or above half the rate cannot be made. This gives what such a band does far below its
// frequency, which is all that the signal would get of it.
absl::StatusOr<Preamp> ReplaceBand(const Band& band, int64_t line, double rate_hz,
                                   std::vector<Notice>& notices) {
  using enum Band::Shape;
  const std::string fault =
      fmt::format("line {}: {:.6g} Hz is not below half the sample rate of {} Hz", line,
                  band.centre_hz(), rate_hz);
  if (band.shape == kHighPass || band.shape == kBandPass)
    return Misfit("{}, so this filter would pass nothing", fault);
  const bool is_flat = band.shape == kLowShelf;
  notices.push_back(
      Warning("{}, so this {}", fault,
              is_flat ? "shelf's gain applies to all frequencies" : "filter is left out"));
  return Preamp{is_flat ? band.gain_db : 0};
}

absl::Status AddToChain(const EqualizerCommand& command, double rate_hz, Chain& chain) {
  if (const auto* preamp = std::get_if<Preamp>(&command.what)) chain.gain_db += preamp->gain_db;
  if (const auto* curve = std::get_if<Curve>(&command.what)) {
    chain.curves.push_back(*curve);
    chain.curve_line = command.line;
  }
  const auto* band = std::get_if<Band>(&command.what);
  if (band == nullptr || band->is_flat()) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Biquad biquad, Biquad::For(*band, rate_hz));
  chain.biquads.push_back(biquad);
  if (biquad.TimeConstant() >= chain.slowest) {
    chain.slowest = biquad.TimeConstant();
    chain.slowest_line = command.line;
  }
  return absl::OkStatus();
}

// Adds its notices to the settings.
absl::StatusOr<std::vector<Chain>> MakeChains(EqualizerSettings& settings,
                                              const audio::ChannelLayout& layout, double rate_hz) {
  const int count = layout.channel_count;
  std::vector<Chain> chains(count);
  std::vector<bool> is_chosen(count, true);
  for (EqualizerCommand command : settings.commands) {
    if (const auto* choice = std::get_if<ChannelChoice>(&command.what)) {
      ASSIGN_OR_RETURN(is_chosen, ChooseChannels(*choice, command.line, layout, settings.notices));
    }
    if (const auto* band = std::get_if<Band>(&command.what);
        band != nullptr && !band->is_flat() && !(band->centre_hz() < rate_hz / 2)) {
      ASSIGN_OR_RETURN(command.what, ReplaceBand(*band, command.line, rate_hz, settings.notices));
    }
    for (int c = 0; c < count; ++c) {
      if (is_chosen[c])
        RETURN_IF_ERROR(AtLine(command.line, AddToChain(command, rate_hz, chains[c])));
    }
  }
  return chains;
}

// The chain's impulse response, without its `gain_db`.
absl::StatusOr<std::vector<double>> ResponseOf(const Chain& chain, double rate_hz,
                                               int64_t max_taps) {
  absl::StatusOr<std::vector<double>> taps = std::vector<double>{1};
  if (!chain.curves.empty()) taps = FollowCurves(chain.curves, rate_hz, max_taps);
  RETURN_IF_ERROR(AtLine(chain.curve_line, taps.status()));
  double least_db = 0;
  for (const Curve& curve : chain.curves)
    least_db += std::ranges::min_element(curve, {}, &Curve::value_type::second)->second;
  auto response = ApplyBiquads(chain.biquads, *taps, std::pow(10, least_db / 20),
                               kLowestAudibleHz / rate_hz, max_taps);
  if (response) return *std::move(response);
  return Misfit(
      "line {}: this filter rings for more than the {} taps that the server allows; lower its Q or "
      "raise its frequency",
      chain.slowest_line, max_taps);
}

absl::StatusOr<FilterData> MakeEqualizer(std::string_view text, const FilterFileOptions& options) {
  ASSIGN_OR_RETURN(EqualizerSettings settings, ParseEqualizer(text));
  const double rate_hz = options.design_rate_hz;
  const audio::ChannelLayout layout = LayoutFor(settings, options);
  const int count = layout.channel_count;
  ASSIGN_OR_RETURN(const std::vector<Chain> chains, MakeChains(settings, layout, rate_hz));
  const int64_t max_taps =
      std::clamp<int64_t>(options.limits.max_values / count, 1, options.limits.max_taps);
  std::vector<std::vector<double>> responses(count);
  FilterData filter = {.channel_count = count,
                       .sample_rate_hz = rate_hz,
                       .notices = std::move(settings.notices),
                       .follows_rate = true,
                       .follows_channels = count > 1};
  for (int c = 0; c < count; ++c) {
    // Channels that differ only in their gain share one response.
    int twin = 0;
    while (twin < c && !chains[twin].IsLike(chains[c])) ++twin;
    if (twin == c) {
      ASSIGN_OR_RETURN(responses[c], ResponseOf(chains[c], rate_hz, max_taps));
    }
    filter.SetChannel(c, responses[twin], std::pow(10, chains[c].gain_db / 20));
  }
  if (settings.commands.empty())
    filter.notices.push_back(Warning("no filter in it is on, so it changes nothing"));
  return filter;
}

}  // namespace

absl::StatusOr<FilterData> ReadEqualizer(LineReader& lines, const FilterFileOptions& options) {
  if (options.design_rate_hz <= 0) {
    return Misfit(
        "{} holds an equalizer's settings; give the sample rate to make its filter for, as in {} "
        "48k",
        lines.name(), options.flags.rate);
  }
  std::string text;
  while (text.size() <= kMaxSettingsBytes) {
    ASSIGN_OR_RETURN(const std::string more, lines.NextText());
    if (more.empty()) return Prefixed(lines.name() + ", ", MakeEqualizer(text, options));
    text += more;
  }
  return BadInput("{} is larger than the 1 MiB that an equalizer's settings may be", lines.name());
}

}  // namespace faltung::filters
