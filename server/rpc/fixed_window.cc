#include "server/rpc/fixed_window.h"

#include <grpc/grpc.h>
#include <grpcpp/version_info.h>

#include <atomic>

#define FALTUNG_GRPC_IS_1_51 (GRPC_CPP_VERSION_MAJOR == 1 && GRPC_CPP_VERSION_MINOR == 51)

#if FALTUNG_GRPC_IS_1_51
// These names are gRPC's. The symbol is weak, so the server also links with a gRPC that hides it.
// NOLINTBEGIN(readability-identifier-naming)
namespace grpc_core::chttp2 {

class TestOnlyTransportTargetWindowEstimatesMocker {
 public:
  virtual ~TestOnlyTransportTargetWindowEstimatesMocker() = default;
  virtual double ComputeNextTargetInitialWindowSizeFromPeriodicUpdate(double current_target) = 0;
};

[[gnu::weak]] extern TestOnlyTransportTargetWindowEstimatesMocker*
    g_test_only_transport_target_window_estimates_mocker;

}  // namespace grpc_core::chttp2
// NOLINTEND(readability-identifier-naming)
#endif

namespace faltung::rpc {

void FixWindow(int32_t bytes, grpc::ServerBuilder& builder) {
#if FALTUNG_GRPC_IS_1_51
  // This hook applies to the whole process.
  struct FixedWindow final : grpc_core::chttp2::TestOnlyTransportTargetWindowEstimatesMocker {
    double ComputeNextTargetInitialWindowSizeFromPeriodicUpdate(double /*current*/) override {
      return size;
    }
    std::atomic<int32_t> size;
  };
  if (auto* hook = &grpc_core::chttp2::g_test_only_transport_target_window_estimates_mocker) {
    static auto* const kWindow = new FixedWindow();
    kWindow->size = bytes;
    if (*hook == nullptr) *hook = kWindow;
    return;
  }
#endif
  builder.AddChannelArgument(GRPC_ARG_HTTP2_BDP_PROBE, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_STREAM_LOOKAHEAD_BYTES, bytes);
}

}  // namespace faltung::rpc
