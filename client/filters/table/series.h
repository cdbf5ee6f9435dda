// One row or one column of a table, without a copy. The table must outlive it.

#ifndef FALTUNG_CLIENT_FILTERS_TABLE_SERIES_H_
#define FALTUNG_CLIENT_FILTERS_TABLE_SERIES_H_

#include <cstdint>
#include <span>

namespace faltung::filters {

enum class Lines { kRows, kColumns };

class Series {
 public:
  Series(const double* first, int64_t size, int64_t stride = 1)
      : first_(first), size_(size), stride_(stride) {}
  explicit Series(std::span<const double> values) : Series(values.data(), std::ssize(values)) {}

  int64_t size() const { return size_; }
  double operator[](int64_t index) const { return first_[index * stride_]; }
  double back() const { return (*this)[size_ - 1]; }
  Series Part(int64_t start, int64_t size) const {
    return {first_ + start * stride_, size, stride_};
  }
  // It needs at least one value.
  Series Reversed() const { return {first_ + (size_ - 1) * stride_, size_, -stride_}; }

  // Without the zeros at its end, but with at least one value.
  Series Trimmed() const;

  // These need at least one value.
  double Min() const;
  double Max() const;
  double Peak() const;  // The largest absolute value.

  // Whether it reads the same from its end, once multiplied by `sign`.
  bool IsSymmetric(double sign = 1) const;
  // Whether it is symmetric or antisymmetric.
  bool IsMirrored() const { return IsSymmetric(1) || IsSymmetric(-1); }
  // Whether no value is less than the one before, and the last is more than the first.
  bool Rises() const;
  // The mean step from one value to the next, and how far a value strays from such steps at most.
  // These need at least two values.
  double Step() const { return (back() - first_[0]) / static_cast<double>(size_ - 1); }
  double Unevenness() const;
  bool HasOnlyMultiplesOf(double unit) const;

 private:
  const double* first_;
  int64_t size_;
  int64_t stride_;
};

}  // namespace faltung::filters

#endif  // FALTUNG_CLIENT_FILTERS_TABLE_SERIES_H_
