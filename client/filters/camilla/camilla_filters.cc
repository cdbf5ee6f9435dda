#include "client/filters/camilla/camilla_filters.h"

#include <absl/strings/str_replace.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numbers>
#include <vector>

#include "client/common/terminal.h"
#include "client/filters/scanning/strings.h"

namespace faltung::filters {
namespace {

constexpr int64_t kMaxComboOrder = 100;
constexpr int64_t kMaxCount = int64_t{1} << 40;  // Of bytes or lines.
constexpr size_t kMaxTapTextMib = 256;

// Highpass, Peaking, LowshelfFO and the like. Gives nothing for another type.
std::optional<Band> TakeCamillaBand(const std::string& type, Fields& fields) {
  using enum Band::Shape;
  const std::map<std::string_view, Band::Shape> shapes = {
      {"Highpass", kHighPass}, {"Lowpass", kLowPass},  {"Highshelf", kHighShelf},
      {"Lowshelf", kLowShelf}, {"Allpass", kAllPass},  {"Peaking", kPeak},
      {"Notch", kNotch},       {"Bandpass", kBandPass}};
  std::string_view name = type;
  const bool is_first_order = Matches(type, "((?:High|Low|All)(?:pass|shelf))FO", {&name});
  if (!shapes.contains(name)) return std::nullopt;
  Band band = {
      .shape = shapes.at(name), .hz = fields.Positive("freq"), .is_first_order = is_first_order};
  if (band.has_gain()) band.gain_db = fields.Number("gain");
  if (is_first_order) return band;
  if (band.is_shelf() && fields.Has("slope")) {
    band.unit = Band::Width::kSlope;
    band.width = fields.Positive("slope") / 12;
  } else if (fields.Has("bandwidth")) {
    band.unit = Band::Width::kOctaves;
    band.width = fields.Positive("bandwidth");
  } else {
    band.width = fields.Positive("q");
  }
  return band;
}

// A Linkwitz-Riley filter is a Butterworth filter of half its order, twice.
std::vector<Band> TakeCrossover(const std::string& type, Fields& fields) {
  const int64_t order = fields.Index("order", kMaxComboOrder + 1);
  const int copies = type.starts_with("Linkwitz") ? 2 : 1;
  if (order == 0 || order % copies != 0)
    RefuseNode(fields.Take("order"), "there is no such filter of order {}", order);
  const int64_t poles = order / copies;
  Band band = {.shape = type.ends_with("Lowpass") ? Band::Shape::kLowPass : Band::Shape::kHighPass,
               .hz = fields.Positive("freq")};
  std::vector<Band> bands;
  for (int64_t k = 1; k <= poles; k += 2) {
    band.is_first_order = k == poles;
    band.width =
        0.5 / std::sin(std::numbers::pi * static_cast<double>(k) / static_cast<double>(2 * poles));
    bands.insert(bands.end(), copies, band);
  }
  return bands;
}

std::vector<Band> TakeCombo(Fields& fields) {
  using enum Band::Shape;
  const std::string type = fields.Text("type");
  if (Matches(type, "(Butterworth|LinkwitzRiley)(High|Low)pass"))
    return TakeCrossover(type, fields);
  if (type == "Tilt") {
    const double db = fields.Number("gain") / 2;
    return {{.shape = kLowShelf, .hz = 110, .gain_db = -db, .width = 0.35},
            {.shape = kHighShelf, .hz = 3500, .gain_db = db, .width = 0.35}};
  }
  std::vector<Band> bands;
  if (type == "GraphicEqualizer") {
    const std::vector<double> gains = fields.Numbers("gains");
    const double lowest = fields.Positive("freq_min", 20);
    const double octaves =
        std::log2(fields.Positive("freq_max", 20'000) / lowest) / static_cast<double>(gains.size());
    for (double place = 0.5; const double db : gains) {
      bands.push_back({.hz = lowest * std::exp2(octaves * place++),
                       .gain_db = db,
                       .unit = Band::Width::kOctaves,
                       .width = octaves});
    }
    return bands;
  }
  const auto take_peak = [&](Fields& from, const std::string& hz, const std::string& gain,
                             const std::string& q) {
    bands.push_back(
        {.hz = from.Positive(hz), .gain_db = from.Number(gain), .width = from.Positive(q)});
  };
  if (type == "FivePointPeq") {
    for (const std::string band : {"ls", "p1", "p2", "p3", "hs"})
      take_peak(fields, "f" + band, "g" + band, "q" + band);
  } else if (type == "NPointPeq") {
    for (const YAML::Node& node : fields.List("bands")) {
      Fields band(node);
      take_peak(band, "freq", "gain", "q");
      band.RefuseOthers();
    }
    if (bands.size() < 2) RefuseNode(fields.node(), "an NPointPeq needs at least two bands");
  } else {
    RefuseNode(fields.Take("type"), "the BiquadCombo type {} is not known", Excerpt(type));
  }
  bands.front().shape = kLowShelf;
  bands.back().shape = kHighShelf;
  return bands;
}

class CamillaFilter {
 public:
  CamillaFilter(Fields& parameters, double from_hz, const CamillaContext& context)
      : fields_(parameters), from_hz_(from_hz), context_(context), set_up_(context.set_up) {}

  absl::StatusOr<Response> Make(const std::string& type) {
    if (type == "Gain") return Response{.gain = TakeCamillaGain(fields_)};
    if (type == "Delay") return MakeDelay();
    if (type == "Conv") return MakeConv();
    if (type == "Biquad") return MakeBiquad();
    if (type == "BiquadCombo") return FromBands(TakeCombo(fields_));
    if (type == "DiffEq") return FromCoefficients(ListOrOne("b"), ListOrOne("a"));
    if (type == "Dither") {
      set_up_.Note(Info("Dither is left out; --dither adds it to the output"));
      return Response{};
    }
    if (type != "Volume" && type != "Loudness") {
      return BadInput("the filter type {} is {}", Excerpt(type),
                      Contains(type, "Limiter|Clipper") ? "not linear" : "not known");
    }
    set_up_.Note(Info("{} counts as it would at a volume of 0 dB", type));
    if (type == "Loudness") return MakeLoudness();
    return Response{.gain = FromDecibels(std::min(0.0, fields_.Number("limit", 0)))};
  }

 private:
  std::vector<double> ListOrOne(const std::string& key) {
    const std::vector<double> list = fields_.Numbers(key);
    return list.empty() ? std::vector{1.0} : list;
  }

  absl::StatusOr<Response> FromCoefficients(std::vector<double> b, std::vector<double> a) {
    ASSIGN_OR_RETURN(const Response stage, set_up_.Recursion(std::move(b), std::move(a)));
    return set_up_.Convert(stage, from_hz_);
  }

  absl::StatusOr<Response> FromBands(const std::vector<Band>& bands, double gain = 1) {
    Response all = {.gain = gain};
    for (const Band& band : bands) {
      ASSIGN_OR_RETURN(const Response stage, set_up_.BandStage(band));
      all.Append(stage);
    }
    return all;
  }

  // A frequency on the axis of the bilinear transform.
  absl::StatusOr<double> Warped(double hz) const {
    if (hz < set_up_.rate_hz() / 2) return std::tan(std::numbers::pi * hz / set_up_.rate_hz());
    return Misfit("{} Hz is not below half the sample rate of {} Hz", hz, set_up_.rate_hz());
  }

  absl::StatusOr<Response> MakeBiquad() {
    const std::string type = fields_.Text("type");
    if (const std::optional<Band> band = TakeCamillaBand(type, fields_))
      return set_up_.BandStage(*band);
    if (type == "Free") {
      return FromCoefficients({fields_.Number("b0"), fields_.Number("b1"), fields_.Number("b2")},
                              {1, fields_.Number("a1"), fields_.Number("a2")});
    }
    if (type == "GeneralNotch") {
      ASSIGN_OR_RETURN(const double zero, Warped(fields_.Positive("freq_z")));
      ASSIGN_OR_RETURN(const double pole, Warped(fields_.Positive("freq_p")));
      std::vector<double> b = Resonance(zero, HUGE_VAL);
      const double gain = fields_.Flag("normalize_at_dc") ? std::pow(pole / zero, 2) : 1;
      for (double& coefficient : b) coefficient *= gain;
      return set_up_.Recursion(b, Resonance(pole, fields_.Positive("q_p")));
    }
    if (type != "LinkwitzTransform")
      RefuseNode(fields_.Take("type"), "the Biquad type {} is not known", Excerpt(type));
    const double actual = fields_.Positive("freq_act");
    const double target = fields_.Positive("freq_target");
    const double middle = (actual + target) / 2;
    ASSIGN_OR_RETURN(const double k, Warped(middle));
    return set_up_.Recursion(Resonance(k * actual / middle, fields_.Positive("q_act")),
                             Resonance(k * target / middle, fields_.Positive("q_target")));
  }

  // The boost starts at a volume below the reference level, and is full 20 dB below it.
  absl::StatusOr<Response> MakeLoudness() {
    const double share = std::clamp(fields_.Number("reference_level") / 20, 0.0, 1.0);
    const auto shelf = [&](Band::Shape shape, const std::string& side, double hz) {
      return Band{.shape = shape,
                  .hz = fields_.Positive(side + "_freq", hz),
                  .gain_db = share * fields_.Number(side + "_boost", 10),
                  .width = fields_.Positive(side + "_q", std::numbers::sqrt2 / 2)};
    };
    const Band low = shelf(Band::Shape::kLowShelf, "low", 70);
    const Band high = shelf(Band::Shape::kHighShelf, "high", 3500);
    const double mid_db = fields_.Flag("attenuate_mid") ? -std::max(low.gain_db, high.gain_db) : 0;
    return FromBands({low, high}, FromDecibels(mid_db));
  }

  absl::StatusOr<Response> MakeDelay() {
    constexpr double kMillimetresPerSecond = 343'000;
    const double rate_hz = set_up_.rate_hz();
    const std::map<std::string, double> per_second = {
        {"s", 1},
        {"ms", 1e3},
        {"us", 1e6},
        {"mm", kMillimetresPerSecond},
        {"samples", from_hz_ > 0 ? from_hz_ : rate_hz}};
    const std::string unit = fields_.Text(fields_.Has("unit") ? "unit" : "delay_unit", "ms");
    if (!per_second.contains(unit)) return BadInput("the unit {} is not known", Excerpt(unit));
    const double frames = fields_.Number("delay") * rate_hz / per_second.at(unit);
    if (!fields_.Flag("subsample") || frames < 0.1) return set_up_.algebra().Delay(frames);
    // A Thiran all-pass takes from 1.1 to 2.1 frames of the delay, or all of a shorter one.
    const double whole = std::max(0.0, std::floor(frames - 1.1));
    ASSIGN_OR_RETURN(Response stage, set_up_.algebra().Delay(whole));
    const double d = frames - whole;
    std::vector<double> a = {1, (1 - d) / (1 + d)};
    if (frames >= 1.1) a = {1, 2 * (2 - d) / (1 + d), a[1] * (2 - d) / (2 + d)};
    ASSIGN_OR_RETURN(const Response all_pass, set_up_.Recursion({a.rbegin(), a.rend()}, a));
    stage.Append(all_pass);
    return stage;
  }

  absl::StatusOr<Response> MakeConv() {
    const std::string type = fields_.Text("type", fields_.Has("filename") ? "Raw" : "Values");
    if (type == "Dummy" || type == "Values") {
      fields_.Index("length", kMaxCount, 0);  // It only adds zeros.
      return FromCoefficients(ListOrOne("values"), {1});
    }
    if (type != "Wav" && type != "Raw" && type != "File")
      RefuseNode(fields_.Take("type"), "the Conv type {} is not known", Excerpt(type));
    const std::string name = fields_.Text("filename");
    ASSIGN_OR_RETURN(const std::string path, set_up_.Find(context_.Expand(name)));
    if (context_.RateOf(name) == set_up_.rate_hz()) from_hz_ = set_up_.rate_hz();
    if (type != "Wav") return ReadRawTaps(path);
    ASSIGN_OR_RETURN(const FilterData* const file, set_up_.ReadTaps(path));
    // CamillaDSP ignores the header's rate, but one that is the signal's leaves nothing to convert.
    if (file->sample_rate_hz == set_up_.rate_hz()) from_hz_ = set_up_.rate_hz();
    if (file->sample_rate_hz != from_hz_) {
      set_up_.Note(
          Info("{} states {} Hz, which is ignored as CamillaDSP does", path, file->sample_rate_hz));
    }
    const auto channel = static_cast<int>(fields_.Index("channel", file->channel_count, 0));
    return set_up_.FirOf(*file, channel, from_hz_);
  }

  absl::StatusOr<Response> ReadRawTaps(const std::string& path) {
    const std::map<std::string, std::string> formats = {
        {"S16LE", "s16"},       {"S16_LE", "s16"},   {"S24LE3", "s24"},
        {"S24_3_LE", "s24"},    {"S24LE", "s24_32"}, {"S24_4_RJ_LE", "s24_32"},
        {"S24_4_LJ_LE", "s32"}, {"S32LE", "s32"},    {"S32_LE", "s32"},
        {"FLOAT32LE", "f32"},   {"F32_LE", "f32"},   {"FLOAT64LE", "f64"},
        {"F64_LE", "f64"}};
    const std::string format = fields_.Text("format", "TEXT");
    const int64_t skipped = fields_.Index("skip_bytes_lines", kMaxCount, 0);
    const int64_t wanted = fields_.Index("read_bytes_lines", kMaxCount, 0);
    if (format == "TEXT") return ReadTextTaps(path, skipped, wanted > 0 ? wanted : kMaxCount);
    if (!formats.contains(format))
      RefuseNode(fields_.Take("format"), "the format {} is not known", Excerpt(format));
    const audio::RawSignal raw = {
        .type = audio::RawTypesByName().at(formats.at(format)),
        .stretches = {{skipped, wanted > 0 ? std::optional(wanted) : std::nullopt}}};
    ASSIGN_OR_RETURN(const FilterData* const file, set_up_.ReadTaps(path, raw));
    return set_up_.FirOf(*file, 0, from_hz_);
  }

  absl::StatusOr<Response> ReadTextTaps(const std::string& path, int64_t skipped, int64_t wanted) {
    ASSIGN_OR_RETURN(const SetUpText file, set_up_.ReadText(path, kMaxTapTextMib));
    std::vector<double> taps;
    std::string_view rest = file.text;
    for (int64_t number = 1; !rest.empty() && number <= skipped + wanted; ++number) {
      const std::string_view line = rest.substr(0, rest.find('\n'));
      rest.remove_prefix(std::min(rest.size(), line.size() + 1));
      if (number <= skipped || Trim(line).empty()) continue;
      const std::optional<double> tap = ParseFinite(Trim(line));
      if (!tap) return BadInput("{}, line {}: {} is not a number", path, number, Excerpt(line));
      taps.push_back(*tap);
    }
    if (taps.empty()) return BadInput("{} has no taps", path);
    return FromCoefficients(std::move(taps), {1});
  }

  Fields& fields_;
  double from_hz_;
  const CamillaContext& context_;
  SetUp& set_up_;
};

}  // namespace

std::string CamillaContext::Expand(const std::string& name) const {
  return absl::StrReplaceAll(name, {{"$samplerate$", fmt::format("{}", set_up.rate_hz())},
                                    {"$channels$", std::to_string(input_count)}});
}

double CamillaContext::RateOf(const std::string& name) const {
  const bool follows_signal = stated_rate_hz == 0 || name.find("$samplerate$") != std::string::npos;
  return follows_signal ? set_up.rate_hz() : stated_rate_hz;
}

double TakeCamillaGain(Fields& fields, std::optional<double> fallback) {
  const std::string scale = fields.Text("scale", "dB");
  if (scale != "dB" && scale != "linear")
    RefuseNode(fields.Take("scale"), "the scale {} is neither dB nor linear", Excerpt(scale));
  const double gain = fields.Number("gain", fallback);
  const double sign = fields.Flag("inverted") ? -1 : 1;
  return fields.Flag("mute") ? 0 : sign * (scale == "dB" ? FromDecibels(gain) : gain);
}

absl::StatusOr<Response> MakeCamillaFilter(Fields filter, double from_hz,
                                           const CamillaContext& context) {
  const std::string type = filter.Text("type");
  Fields parameters = filter.Mapping("parameters");
  filter.RefuseOthers();
  ASSIGN_OR_RETURN(Response stage, CamillaFilter(parameters, from_hz, context).Make(type));
  if (type != "Dither") parameters.RefuseOthers("description|fader|ramp_time(_ms)?");
  return stage;
}

}  // namespace faltung::filters
