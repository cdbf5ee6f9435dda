// One row or one column of a table, without a copy. The table must outlive the series, which
// must have at least one value.

#pragma once

#include <cstdint>
#include <span>

namespace faltung::filters {

// Whether a group of series is the rows or the columns of its table.
enum class Orientation { kRows, kColumns };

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

  Series EveryOther(int64_t start) const {
    return {first_ + start * stride_, (size_ - start + 1) / 2, 2 * stride_};
  }
  Series Reversed() const { return {first_ + (size_ - 1) * stride_, size_, -stride_}; }

  // The series without the zeros at its end. The first value always stays.
  Series Trimmed() const;

  double Min() const;
  double Max() const;
  double Peak() const;  // The largest absolute value.

  // Whether the series equals its reverse times `sign`.
  bool IsSymmetric(double sign = 1) const;
  // Whether the series is symmetric or antisymmetric.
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
