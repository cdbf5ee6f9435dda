// A fixture that runs its tests once for each instruction set that this machine has.

#ifndef FALTUNG_TESTS_SUPPORT_EVERY_TARGET_H_
#define FALTUNG_TESTS_SUPPORT_EVERY_TARGET_H_

#include <gtest/gtest.h>
#include <hwy/targets.h>

#include <cstdint>

namespace faltung::testing {

class EveryTarget : public ::testing::TestWithParam<int64_t> {
 protected:
  EveryTarget() { hwy::SetSupportedTargetsForTest(GetParam()); }
  ~EveryTarget() override { hwy::SetSupportedTargetsForTest(0); }
};

}  // namespace faltung::testing

#define FALTUNG_ON_EVERY_TARGET(fixture)                                                        \
  INSTANTIATE_TEST_SUITE_P(, fixture, ::testing::ValuesIn(hwy::SupportedAndGeneratedTargets()), \
                           [](const auto& target) { return hwy::TargetName(target.param); })

#endif  // FALTUNG_TESTS_SUPPORT_EVERY_TARGET_H_
