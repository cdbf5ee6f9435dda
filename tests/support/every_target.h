// A fixture that runs its tests once for each instruction set that this machine has.

#pragma once

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <bit>
#include <cstdint>
#include <vector>

namespace faltung::testing {

// Unlike Highway's own list, this does not ask the processor if only one target was compiled.
inline std::vector<int64_t> UsableTargets() {
  if (std::has_single_bit(uint64_t{HWY_TARGETS})) return {HWY_TARGETS};
  return hwy::SupportedAndGeneratedTargets();
}

class EveryTarget : public ::testing::TestWithParam<int64_t> {
 protected:
  EveryTarget() { hwy::SetSupportedTargetsForTest(GetParam()); }
  ~EveryTarget() override { hwy::SetSupportedTargetsForTest(0); }
};

}  // namespace faltung::testing

#define FALTUNG_ON_EVERY_TARGET(fixture)                                                        \
  INSTANTIATE_TEST_SUITE_P(, fixture, ::testing::ValuesIn(::faltung::testing::UsableTargets()), \
                           [](const auto& target) { return hwy::TargetName(target.param); })
