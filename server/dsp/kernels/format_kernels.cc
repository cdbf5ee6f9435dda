#include "server/dsp/kernels/format_kernels.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "server/dsp/kernels/format_kernels.cc"
#include <hwy/foreach_target.h>

#include "server/dsp/kernels/vector_loops-inl.h"

HWY_BEFORE_NAMESPACE();
namespace faltung::dsp::HWY_NAMESPACE {

// Vector `i` of an array of bytes that need not be aligned even for one lane.
template <typename D>
HWY_INLINE hn::Vec<D> LoadBytes(D d, const std::byte* bytes, int64_t i) {
  using Lane = hn::TFromD<D>;
  std::array<Lane, hn::MaxLanes(D())> lanes;
  std::memcpy(lanes.data(), bytes + i * sizeof(Lane), sizeof(lanes));
  return hn::LoadU(d, lanes.data());
}

template <typename D>
HWY_INLINE void StoreBytes(hn::Vec<D> vector, D d, std::byte* bytes, int64_t i) {
  using Lane = hn::TFromD<D>;
  std::array<Lane, hn::MaxLanes(D())> lanes;
  hn::StoreU(vector, d, lanes.data());
  std::memcpy(bytes + i * sizeof(Lane), lanes.data(), sizeof(lanes));
}

// From three bytes a sample to the top three of four.
HWY_INLINE void Widen24(const std::byte* in, int64_t count, std::byte* out) {
  int64_t i = 0;
#if HWY_TARGET != HWY_SCALAR
  const hn::Full128<uint8_t> d;
  static constexpr std::array<uint8_t, 16> kOrder = {0x80, 0, 1, 2, 0x80, 3, 4,  5,
                                                     0x80, 6, 7, 8, 0x80, 9, 10, 11};
  // A vector holds four samples, and touches six.
  for (; i + 6 <= count; i += 4) {
    const auto bytes =
        hn::TableLookupBytesOr0(LoadBytes(d, in, 3 * i), hn::LoadU(d, kOrder.data()));
    StoreBytes(bytes, d, out, 4 * i);
  }
#endif
  for (; i < count; ++i) {
    out[4 * i] = std::byte{0};
    std::memcpy(out + 4 * i + 1, in + 3 * i, 3);
  }
}

// From the low three bytes of four to three bytes a sample.
HWY_INLINE void Narrow24(const std::byte* in, int64_t count, std::byte* out) {
  int64_t i = 0;
#if HWY_TARGET != HWY_SCALAR
  const hn::Full128<uint8_t> d;
  static constexpr std::array<uint8_t, 16> kOrder = {0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14};
  for (; i + 6 <= count; i += 4) {
    const auto bytes = hn::TableLookupBytes(LoadBytes(d, in, 4 * i), hn::LoadU(d, kOrder.data()));
    StoreBytes(bytes, d, out, 3 * i);
  }
#endif
  for (; i < count; ++i) std::memcpy(out + 3 * i, in + 4 * i, 3);
}

template <typename T>
class Format final : public FormatKernels<T> {
 public:
  void Decode(SampleFormat format, const std::byte* in, int64_t count, T* out) const override {
    if (format == SampleFormat::kS16) {
      DecodeIntegers<int16_t>(in, count, out);
    } else if (format == SampleFormat::kS32) {
      DecodeIntegers<int32_t>(in, count, out);
    } else if (format == SampleFormat::kS24) {
      WideBatch wide;
      for (int64_t i = 0; i < count; i += kBatch) {
        const int64_t batch = std::min(kBatch, count - i);
        Widen24(in + 3 * i, batch, wide.data());
        DecodeIntegers<int32_t>(wide.data(), batch, out + i);
      }
    } else if constexpr (kIsDouble) {
      ForEachVector<T>(count, [=](auto d, int64_t i) HWY_ATTR {
        const hn::Rebind<float, decltype(d)> narrow;
        hn::StoreU(hn::PromoteTo(d, LoadBytes(narrow, in, i)), d, out + i);
      });
    }
  }

  int64_t Encode(SampleFormat format, const T* in, int64_t count, std::byte* out) const override {
    int64_t clipped = 0;
    if (format == SampleFormat::kS16) {
      clipped = EncodeIntegers<int16_t, 16>(in, count, out);
    } else if (format == SampleFormat::kS32) {
      clipped = EncodeIntegers<int32_t, 32>(in, count, out);
    } else if (format == SampleFormat::kS24) {
      WideBatch wide;
      for (int64_t i = 0; i < count; i += kBatch) {
        const int64_t batch = std::min(kBatch, count - i);
        clipped += EncodeIntegers<int32_t, 24>(in + i, batch, wide.data());
        Narrow24(wide.data(), batch, out + 3 * i);
      }
    } else if constexpr (kIsDouble) {
      ForEachVector<T>(count, [=](auto d, int64_t i) HWY_ATTR {
        const hn::Rebind<float, decltype(d)> narrow;
        StoreBytes(hn::DemoteTo(narrow, hn::LoadU(d, in + i)), narrow, out, i);
      });
    }
    return clipped;
  }

  bool Deinterleave(const std::byte* in, const Planar<T>& out) const override {
    const auto* values = reinterpret_cast<const T*>(in);
    FiniteCheck check;
    const int64_t done = ForEachFrameVector(out, [=, &check](auto& v, int64_t i) HWY_ATTR {
      LoadFrames(values + i * v.size(), v);
      for (size_t c = 0; c < v.size(); ++c) hn::StoreU(check(v[c]), D(), out[c] + i);
    });
    const int64_t frame_bytes = out.channel_count * sizeof(T);
    Transpose(in + done * frame_bytes, out.channel_count, out.frame_count - done, out.channel_count,
              reinterpret_cast<std::byte*>(out.data + done), out.stride);
    return check.Finish(in + done * frame_bytes, (out.frame_count - done) * out.channel_count);
  }

  bool Interleave(const Planar<T>& in, std::byte* out) const override {
    auto* values = reinterpret_cast<T*>(out);
    FiniteCheck check;
    const int64_t done = ForEachFrameVector(in, [=, &check](auto& v, int64_t i) HWY_ATTR {
      for (size_t c = 0; c < v.size(); ++c) v[c] = check(hn::LoadU(D(), in[c] + i));
      StoreFrames(v, values + i * v.size());
    });
    const int64_t frame_bytes = in.channel_count * sizeof(T);
    Transpose(reinterpret_cast<const std::byte*>(in.data + done), in.stride, in.channel_count,
              in.frame_count - done, out + done * frame_bytes, in.channel_count);
    return check.Finish(out + done * frame_bytes, (in.frame_count - done) * in.channel_count);
  }

  bool AllFinite(const std::byte* values, int64_t count) const override {
    return FiniteCheck().Finish(values, count);
  }

 private:
  using D = Tag<T>;
  template <size_t kChannels>
  using Frames = std::array<Vector<T>, kChannels>;

  static constexpr bool kIsDouble = std::is_same_v<T, double>;
  static constexpr int64_t kN = kLanes<T>;
  static constexpr int64_t kBatch = 1024;
  using WideBatch = std::array<std::byte, 4 * kBatch>;

  // x - x is zero for every finite x, and NaN for all others.
  class FiniteCheck {
   public:
    HWY_INLINE FiniteCheck() : bits_(hn::Zero(D())) {}

    HWY_INLINE Vector<T> operator()(Vector<T> x) {
      bits_ = hn::Or(bits_, hn::Sub(x, x));
      return x;
    }

    // Whether all values so far are finite, and these too.
    HWY_INLINE bool Finish(const std::byte* values, int64_t count) {
      int64_t i = 0;
      for (; i + kN <= count; i += kN) (*this)(LoadBytes(D(), values, i));
      bool finite = hn::AllTrue(D(), bits_ == hn::Zero(D()));
      for (; i < count; ++i) {
        finite &= std::isfinite(hn::GetLane(LoadBytes(hn::CappedTag<T, 1>(), values, i)));
      }
      return finite;
    }

   private:
    Vector<T> bits_;
  };

  template <typename Integer>
  static HWY_INLINE void DecodeIntegers(const std::byte* in, int64_t count, T* out) {
    constexpr T kScale = T{1} / (int64_t{1} << (8 * sizeof(Integer) - 1));
    ForEachVector<T>(count, [=](auto d, int64_t i) HWY_ATTR {
      const hn::Rebind<int32_t, decltype(d)> d32;
      const auto stored = LoadBytes(hn::Rebind<Integer, decltype(d)>(), in, i);
      hn::Vec<decltype(d32)> integers;
      if constexpr (sizeof(Integer) == 2) {
        integers = hn::PromoteTo(d32, stored);
      } else {
        integers = stored;
      }
      if constexpr (kIsDouble) {
        hn::StoreU(hn::PromoteTo(d, integers) * hn::Set(d, kScale), d, out + i);
      } else {
        hn::StoreU(hn::ConvertTo(d, integers) * hn::Set(d, kScale), d, out + i);
      }
    });
  }

  template <typename Integer, int kBits>
  static HWY_INLINE int64_t EncodeIntegers(const T* in, int64_t count, std::byte* out) {
    constexpr auto kFullScale = static_cast<T>(int64_t{1} << (kBits - 1));
    int64_t clipped = 0;
    ForEachVector<T>(count, [=, &clipped](auto d, int64_t i) HWY_ATTR {
      const auto full_scale = hn::Set(d, kFullScale);
      const auto rounded = hn::Round(hn::LoadU(d, in + i) * full_scale);
      clipped += hn::CountTrue(d, hn::Or(rounded >= full_scale, rounded < hn::Neg(full_scale)));
      // As a float 2^31 - 1 is 2^31, which the conversion saturates.
      const auto limited = hn::Clamp(rounded, hn::Neg(full_scale), hn::Set(d, kFullScale - 1));
      const hn::Rebind<int32_t, decltype(d)> d32;
      hn::Vec<decltype(d32)> integers;
      if constexpr (kIsDouble) {
        integers = hn::DemoteTo(d32, limited);
      } else {
        integers = hn::ConvertTo(d32, limited);
      }
      const hn::Rebind<Integer, decltype(d)> stored;
      if constexpr (sizeof(Integer) == 2) {
        StoreBytes(hn::DemoteTo(stored, integers), stored, out, i);
      } else {
        StoreBytes(integers, stored, out, i);
      }
    });
    return clipped;
  }

  // Calls `body(vectors, frame)` for each whole vector of frames, with a vector for each channel.
  // Gives the number of frames covered, which is 0 if there are more channels than shuffles suit.
  template <typename Body>
  static HWY_INLINE int64_t ForEachFrameVector(const Planar<T>& frames, Body body) {
    const int64_t end = kN > 1 && frames.channel_count <= 4 ? frames.frame_count / kN * kN : 0;
    const auto run = [&](auto vectors) HWY_ATTR {
      for (int64_t i = 0; i < end; i += kN) body(vectors, i);
    };
    if (frames.channel_count == 1) run(Frames<1>());
    if (frames.channel_count == 2) run(Frames<2>());
    if (frames.channel_count == 3) run(Frames<3>());
    if (frames.channel_count == 4) run(Frames<4>());
    return end;
  }

  // Makes the columns of `in` the rows of `out`. Strides count values.
  static HWY_INLINE void Transpose(const std::byte* in, int64_t in_stride, int64_t rows,
                                   int64_t columns, std::byte* out, int64_t out_stride) {
#if HWY_TARGET != HWY_SCALAR
    constexpr int64_t kSide = 16 / sizeof(T);
    if (rows >= kSide && columns >= kSide) {
      // The last tiles overlap the ones before them.
      for (int64_t next_column = 0; next_column < columns; next_column += kSide) {
        const int64_t column = std::min(next_column, columns - kSide);
        for (int64_t next_row = 0; next_row < rows; next_row += kSide) {
          const int64_t row = std::min(next_row, rows - kSide);
          TransposeTile(in + (row * in_stride + column) * sizeof(T), in_stride,
                        out + (column * out_stride + row) * sizeof(T), out_stride);
        }
      }
      return;
    }
#endif
    for (int64_t row = 0; row < rows; ++row) {
      for (int64_t column = 0; column < columns; ++column) {
        std::memcpy(out + (column * out_stride + row) * sizeof(T),
                    in + (row * in_stride + column) * sizeof(T), sizeof(T));
      }
    }
  }

#if HWY_TARGET != HWY_SCALAR
  static HWY_INLINE void TransposeTile(const std::byte* in, int64_t in_stride, std::byte* out,
                                       int64_t out_stride) {
    const hn::Full128<T> d;
    const auto zip = [&](auto& a, auto& b) HWY_ATTR {
      const auto lower = hn::InterleaveLower(d, a, b);
      b = hn::InterleaveUpper(d, a, b);
      a = lower;
    };
    auto v0 = LoadBytes(d, in, 0);
    auto v1 = LoadBytes(d, in, in_stride);
    if constexpr (!kIsDouble) {
      auto v2 = LoadBytes(d, in, 2 * in_stride);
      auto v3 = LoadBytes(d, in, 3 * in_stride);
      zip(v0, v2);
      zip(v1, v3);
      zip(v2, v3);
      StoreBytes(v2, d, out, 2 * out_stride);
      StoreBytes(v3, d, out, 3 * out_stride);
    }
    zip(v0, v1);
    StoreBytes(v0, d, out, 0);
    StoreBytes(v1, d, out, out_stride);
  }
#endif

  template <size_t kChannels>
  static HWY_INLINE void LoadFrames(const T* in, Frames<kChannels>& v) {
    if constexpr (kChannels == 1) v[0] = hn::LoadU(D(), in);
    if constexpr (kChannels == 2) hn::LoadInterleaved2(D(), in, v[0], v[1]);
    if constexpr (kChannels == 3) hn::LoadInterleaved3(D(), in, v[0], v[1], v[2]);
    if constexpr (kChannels == 4) hn::LoadInterleaved4(D(), in, v[0], v[1], v[2], v[3]);
  }

  template <size_t kChannels>
  static HWY_INLINE void StoreFrames(const Frames<kChannels>& v, T* out) {
    if constexpr (kChannels == 1) hn::StoreU(v[0], D(), out);
    if constexpr (kChannels == 2) hn::StoreInterleaved2(v[0], v[1], D(), out);
    if constexpr (kChannels == 3) hn::StoreInterleaved3(v[0], v[1], v[2], D(), out);
    if constexpr (kChannels == 4) hn::StoreInterleaved4(v[0], v[1], v[2], v[3], D(), out);
  }
};

FALTUNG_DEFINE_KERNELS(Format)

}  // namespace faltung::dsp::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace faltung::dsp {
FALTUNG_DISPATCH_KERNELS(Format)
}  // namespace faltung::dsp
#endif  // HWY_ONCE
