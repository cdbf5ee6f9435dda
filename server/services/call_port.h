// The StreamPort of a stream that has a Convolve call to itself. It also reads the requests of a
// Mix call.

#pragma once

#include <cstdint>
#include <optional>

#include "server/handler/stream_port.h"
#include "server/rpc/call.h"
#include "server/wire/response_buffer.h"

namespace faltung::services {

class CallPort final : public handler::StreamPort {
 public:
  CallPort(rpc::Call& call, wire::RequestType type)
      : StreamPort(call.strand(), call.tenant(), call.notes()), call_(call), type_(type) {}

  Task<Received> Read() override;
  void ReadAhead() override;
  std::span<std::byte> StartSamples(int64_t frame_count, int64_t frame_bytes) override {
    return samples_.emplace(call_, frame_count, frame_bytes, call_.pace().max_response_bytes())
        .room();
  }
  Task<> SendSamples(int64_t size) override;
  Task<> SendInfo(const session::StreamInfo& info) override;
  void KeepOpen() override { call_.set_kept_open(true); }
  absl::Status CheckWanted() override { return call_.CheckWanted(); }

 private:
  rpc::Call& call_;
  wire::RequestType type_;
  bool has_sent_ = false;
  int64_t chunk_bytes_ = 0;  // The size of the last request if that was a chunk, and otherwise 0.
  std::optional<Reservation> next_memory_;  // For the request that is being read ahead.
  std::optional<wire::ResponseBuffer> samples_;
};

}  // namespace faltung::services
