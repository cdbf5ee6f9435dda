#include "server/rpc/grpc_internals.h"

#include <grpc/compression.h>
#include <grpcpp/version_info.h>

#include <atomic>

#define FALTUNG_GRPC_IS_1_51 (GRPC_CPP_VERSION_MAJOR == 1 && GRPC_CPP_VERSION_MINOR == 51)

// These names are gRPC's. The symbols are weak, so the server also links with a gRPC that hides
// them. NOLINTBEGIN(readability-identifier-naming)
[[gnu::weak]] grpc_compression_algorithm grpc_call_test_only_get_compression_algorithm(
    grpc_call* call);

#if FALTUNG_GRPC_IS_1_51
namespace grpc_core::chttp2 {

class TestOnlyTransportTargetWindowEstimatesMocker {
 public:
  virtual ~TestOnlyTransportTargetWindowEstimatesMocker() = default;
  virtual double ComputeNextTargetInitialWindowSizeFromPeriodicUpdate(double current_target) = 0;
};

[[gnu::weak]] extern TestOnlyTransportTargetWindowEstimatesMocker*
    g_test_only_transport_target_window_estimates_mocker;

}  // namespace grpc_core::chttp2
#endif
// NOLINTEND(readability-identifier-naming)

namespace faltung::rpc {

void FixWindow(int32_t bytes, grpc::ServerBuilder& builder) {
#if FALTUNG_GRPC_IS_1_51
  // In Debian 12's version, the arguments below would leave a whole connection's window at 64 KiB,
  // which is 3 MB/s over a round trip of 20 ms. This hook applies to the whole process.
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

const char* RequestCompression(grpc_call* call) {
  if (grpc_call_test_only_get_compression_algorithm == nullptr) return nullptr;
  const grpc_compression_algorithm algorithm = grpc_call_test_only_get_compression_algorithm(call);
  const char* name = nullptr;
  if (algorithm != GRPC_COMPRESS_NONE) grpc_compression_algorithm_name(algorithm, &name);
  return name;
}

}  // namespace faltung::rpc
