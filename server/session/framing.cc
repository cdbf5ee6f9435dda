#include "server/session/framing.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "server/base/errors.h"
#include "server/dsp/kernels/fft.h"
#include "server/dsp/memory/buffer.h"

namespace faltung::session {
namespace {

absl::Status CheckWindowSize(int64_t size, int64_t tap_count, const StreamLimits& limits) {
  if (size < 1) {
    return Invalid("framing.window_size is {}; it is required and at least 1, for example 1024",
                   size);
  }
  if (const int64_t most = limits.max_fft_size - tap_count + 1; size > most) {
    return Invalid(
        "framing.window_size is {}, which with {} taps needs an FFT of more than the {} points "
        "that this server allows (--max-fft-size); use at most {}, or no framing",
        size, tap_count, limits.max_fft_size, std::max<int64_t>(most, 0));
  }
  return absl::OkStatus();
}

absl::Status NoHopWillDo(const Framing& framing, const StreamLimits& limits) {
  // A Blackman window must be at least three hops long, and the others two.
  const int64_t hops = framing.window == dsp::WindowShape::kBlackman ? 3 : 2;
  const int64_t size = dsp::RoundUp(framing.window_size, hops);
  return Invalid(
      "no hop makes this window of framing.window_size {} add up to a constant (COLA) with "
      "window_size / hop_size at most {} (--max-window-per-hop); window_size {} with hop_size {} "
      "would do",
      framing.window_size, limits.max_window_per_hop, size, size / hops);
}

absl::StatusOr<int64_t> ChooseHop(const Framing& framing, const dsp::Window& window,
                                  const StreamLimits& limits) {
  const int64_t hop = framing.hop_size;
  const int64_t size = window.size();
  const int64_t min_hop = dsp::CeilDiv(size, limits.max_window_per_hop);
  if (hop >= min_hop && hop <= size && window.IsCola(hop)) return hop;

  const std::optional<int64_t> largest = window.LargestColaHop(min_hop, size);
  if (!largest) return NoHopWillDo(framing, limits);
  if (hop == 0) return *largest;
  if (hop > 0 && hop < min_hop) {
    return Invalid(
        "framing.window_size / hop_size is {} / {}; this server allows at most {} "
        "(--max-window-per-hop), and hop_size {} would do",
        size, hop, limits.max_window_per_hop, *largest);
  }
  const std::optional<int64_t> near = window.LargestColaHop(min_hop, std::min(hop, *largest - 1));
  return Invalid(
      "framing.hop_size is {}, at which this window of {} does not add up to a constant (COLA); "
      "hop_size {}{} would do",
      hop, size, *largest, near && hop < *largest ? fmt::format(" or {}", *near) : "");
}

}  // namespace

absl::StatusOr<int64_t> EstimateFftSize(const Framing& framing, int64_t tap_count,
                                        const StreamLimits& limits) {
  RETURN_IF_ERROR(CheckWindowSize(framing.window_size, tap_count, limits));
  return dsp::FastFftSize(framing.window_size + tap_count - 1);
}

absl::StatusOr<Segmentation> ChooseSegmentation(const Framing& framing, int64_t tap_count,
                                                const StreamLimits& limits) {
  RETURN_IF_ERROR(CheckWindowSize(framing.window_size, tap_count, limits));
  dsp::Window window(framing.window, framing.window_size);
  ASSIGN_OR_RETURN(const int64_t hop, ChooseHop(framing, window, limits));
  return Segmentation{std::move(window), hop};
}

absl::StatusOr<int64_t> ChooseFftSize(const Framing& framing, int64_t hop, int64_t tap_count,
                                      const StreamLimits& limits) {
  RETURN_IF_ERROR(CheckWindowSize(framing.window_size, tap_count, limits));
  const int64_t least = framing.window_size + tap_count - 1;
  const int64_t most = std::min(limits.max_fft_size, limits.max_fft_per_hop * hop);
  if (least > most) {
    // A multiple of the window and the hop keeps the two COLA.
    const int64_t gain = std::max<int64_t>(1, limits.max_fft_per_hop * hop - framing.window_size);
    const int64_t factor = dsp::CeilDiv(tap_count - 1, gain);
    return Invalid(
        "framing needs an FFT of at least {} points for {} taps, but with hop_size {} this server "
        "allows at most {} per hop (--max-fft-per-hop); window_size {} with hop_size {} would do",
        least, tap_count, hop, limits.max_fft_per_hop, factor * framing.window_size, factor * hop);
  }
  const int64_t fast = std::min(dsp::FastFftSize(least), most);
  if (framing.fft_size == 0) return fast;
  if (framing.fft_size < least) {
    return Invalid(
        "framing.fft_size is {}, which would alias: it must be at least window_size + taps - 1 = "
        "{} + {} - 1 = {}; {} is a fast size",
        framing.fft_size, framing.window_size, tap_count, least, fast);
  }
  if (framing.fft_size > most) {
    return Invalid(
        "framing.fft_size is {}; this server allows at most {} (--max-fft-size) and {} times "
        "hop_size (--max-fft-per-hop), so use {} to {}",
        framing.fft_size, limits.max_fft_size, limits.max_fft_per_hop, least, most);
  }
  // The size affects only rounding, and planning this one would hold up every other plan.
  if (dsp::IsSlowToPlan(framing.fft_size)) return dsp::FastFftSize(framing.fft_size);
  return framing.fft_size;
}

}  // namespace faltung::session
