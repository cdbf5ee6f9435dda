#include "client/lib/resume_policy.h"

#include <gtest/gtest.h>

namespace faltung {
namespace {

// Up to 100.
int CountResumes(ResumePolicy& policy, absl::StatusCode code) {
  int count = 0;
  while (count < 100 && policy.ShouldResume({code, "Received RST_STREAM"})) ++count;
  return count;
}

TEST(ResumePolicy, GoesByTheCodeAndStartsOverAfterOutput) {
  using enum absl::StatusCode;
  ResumePolicy policy(30);
  for (const auto& [code, resumes] :
       {std::pair(kUnavailable, 100), std::pair(kCancelled, 100), std::pair(kUnknown, 100),
        std::pair(kInternal, 3), std::pair(kResourceExhausted, 1), std::pair(kInvalidArgument, 0),
        std::pair(kDeadlineExceeded, 100), std::pair(kDataLoss, 0)}) {
    EXPECT_EQ(CountResumes(policy, code), resumes) << code;
    policy.NoteOutput();
  }
}

}  // namespace
}  // namespace faltung
