#include "server/session/encoder.h"

#include <algorithm>
#include <array>

#include "server/base/errors.h"
#include "server/session/config.h"
#include "server/session/non_finite.h"

namespace faltung::session {

template <typename T>
absl::Status Encoder<T>::Write(const dsp::Planar<T>& frames, std::byte* out) {
  if (!Convert(frames, out)) {
    const SampleAt bad = format_ == dsp::SampleFormat::kF32 ? FindNonFinite<float>(frames)
                                                            : FindNonFinite<T>(frames);
    return Invalid(
        "the output overflows to infinity at frame {}, channel {}; lower the samples, the taps or "
        "the gains{}",
        frames_written_ + bad.frame, bad.channel,
        format_ == dsp::SampleFormat::kF64 ? "" : ", or use SAMPLE_FORMAT_F64");
  }
  frames_written_ += frames.frame_count;
  return absl::OkStatus();
}

template <typename T>
bool Encoder<T>::Convert(const dsp::Planar<T>& frames, std::byte* out) {
  const auto& kernels = dsp::FormatKernels<T>::Best();
  if (format_ == dsp::kNativeFormat<T>) return kernels.Interleave(frames, out);

  alignas(dsp::kAlignment) std::array<T, 2 * kMaxChannels> interleaved;
  const int64_t batch = std::ssize(interleaved) / frames.channel_count;
  for (int64_t done = 0; done < frames.frame_count; done += batch) {
    const dsp::Planar<T> part = frames.Slice(done, std::min(batch, frames.frame_count - done));
    const int64_t count = part.frame_count * part.channel_count;
    std::byte* const bytes = out + done * frame_bytes_;
    if (!kernels.Interleave(part, reinterpret_cast<std::byte*>(interleaved.data()))) return false;
    clipped_samples_ += kernels.Encode(format_, interleaved.data(), count, bytes);
    // A finite double may be too large for a float.
    if (format_ == dsp::SampleFormat::kF32 &&
        !dsp::FormatKernels<float>::Best().AllFinite(bytes, count)) {
      return false;
    }
  }
  return true;
}

template class Encoder<float>;
template class Encoder<double>;

}  // namespace faltung::session
