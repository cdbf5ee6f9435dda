#include "server/session/decoder.h"

#include <algorithm>
#include <array>

#include "server/base/errors.h"
#include "server/session/config.h"
#include "server/session/non_finite.h"

namespace faltung::session {

template <typename T>
Decoder<T>::Decoder(dsp::SampleFormat format, int channel_count)
    : format_(format), frame_bytes_(dsp::BytesPerSample(format) * channel_count) {
  partial_.reserve(frame_bytes_);
}

template <typename T>
void Decoder<T>::Push(Chunk chunk) {
  int64_t bytes = std::ssize(partial_);
  for (const std::span<const std::byte> piece : chunk) bytes += std::ssize(piece);
  later_pieces_ = chunk;
  frames_available_ = bytes / frame_bytes_;
  if (frames_available_ == 0) GatherFrame();
}

template <typename T>
absl::Status Decoder<T>::Read(const dsp::Planar<T>& out) {
  for (int64_t done = 0; done < out.frame_count;) {
    const int64_t whole = partial_.empty() ? std::ssize(piece_) / frame_bytes_ : 0;
    const dsp::Planar<T> part =
        out.Slice(done, std::clamp<int64_t>(whole, 1, out.frame_count - done));
    bool is_finite = true;
    if (whole > 0) {
      is_finite = Convert(piece_.data(), part);
      piece_ = piece_.subspan(part.frame_count * frame_bytes_);
    } else if (partial_.empty() && piece_.empty()) {
      NextPiece();
      continue;
    } else {
      GatherFrame();
      is_finite = Convert(partial_.data(), part);
      partial_.clear();
    }
    if (!is_finite) {
      const SampleAt bad = FindNonFinite<T>(part);
      return Invalid("the sample at frame {}, channel {} is {}; samples must be finite",
                     frames_read_ + done + bad.frame, bad.channel, bad.value);
    }
    done += part.frame_count;
  }
  frames_read_ += out.frame_count;
  frames_available_ -= out.frame_count;
  if (frames_available_ == 0) GatherFrame();
  return absl::OkStatus();
}

template <typename T>
absl::Status Decoder<T>::CheckEnd() const {
  if (partial_.empty()) return absl::OkStatus();
  return Invalid("the input ends within frame {}, after {} of its {} bytes; send whole frames",
                 frames_read_, partial_.size(), frame_bytes_);
}

template <typename T>
void Decoder<T>::NextPiece() {
  piece_ = later_pieces_.front();
  later_pieces_ = later_pieces_.subspan(1);
}

template <typename T>
void Decoder<T>::GatherFrame() {
  while (true) {
    const size_t count = std::min<size_t>(frame_bytes_ - partial_.size(), piece_.size());
    partial_.insert(partial_.end(), piece_.begin(), piece_.begin() + count);
    piece_ = piece_.subspan(count);
    if (std::ssize(partial_) == frame_bytes_ || later_pieces_.empty()) return;
    NextPiece();
  }
}

template <typename T>
bool Decoder<T>::Convert(const std::byte* bytes, const dsp::Planar<T>& out) const {
  const auto& kernels = dsp::FormatKernels<T>::Best();
  if (format_ == dsp::kNativeFormat<T>) return kernels.Deinterleave(bytes, out);

  alignas(dsp::kAlignment) std::array<T, 2 * kMaxChannels> interleaved;
  const int64_t batch = std::ssize(interleaved) / out.channel_count;
  for (int64_t done = 0; done < out.frame_count; done += batch) {
    const dsp::Planar<T> part = out.Slice(done, std::min(batch, out.frame_count - done));
    kernels.Decode(format_, bytes + done * frame_bytes_, part.frame_count * out.channel_count,
                   interleaved.data());
    if (!kernels.Deinterleave(reinterpret_cast<std::byte*>(interleaved.data()), part)) return false;
  }
  return true;
}

template class Decoder<float>;
template class Decoder<double>;

}  // namespace faltung::session
