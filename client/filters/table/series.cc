#include "client/filters/table/series.h"

#include <algorithm>
#include <cmath>

namespace faltung::filters {

Series Series::Trimmed() const {
  int64_t size = size_;
  while (size > 1 && (*this)[size - 1] == 0) --size;
  return Part(0, size);
}

double Series::Min() const {
  double least = first_[0];
  for (int64_t i = 1; i < size_; ++i) least = std::min(least, (*this)[i]);
  return least;
}

double Series::Max() const {
  double most = first_[0];
  for (int64_t i = 1; i < size_; ++i) most = std::max(most, (*this)[i]);
  return most;
}

double Series::Peak() const { return std::max(Max(), -Min()); }

bool Series::IsSymmetric(double sign) const {
  const double slack = 1e-5 * Peak();
  for (int64_t i = 0; 2 * i < size_; ++i) {
    if (std::abs((*this)[i] - sign * (*this)[size_ - 1 - i]) > slack) return false;
  }
  return true;
}

bool Series::Rises() const {
  for (int64_t i = 1; i < size_; ++i) {
    if ((*this)[i] < (*this)[i - 1]) return false;
  }
  return back() > first_[0];
}

double Series::Unevenness() const {
  const double step = Step();
  double worst = 0;
  for (int64_t i = 0; i < size_; ++i) {
    worst = std::max(worst, std::abs((*this)[i] - first_[0] - step * static_cast<double>(i)));
  }
  return worst;
}

bool Series::HasOnlyMultiplesOf(double unit) const {
  for (int64_t i = 0; i < size_; ++i) {
    const double count = (*this)[i] / unit;
    if (std::abs(count - std::round(count)) > 1e-6) return false;
  }
  return true;
}

}  // namespace faltung::filters
