// The StreamPort of a stream that has a Convolve call to itself.

#ifndef FALTUNG_SERVER_SERVICES_CALL_PORT_H_
#define FALTUNG_SERVER_SERVICES_CALL_PORT_H_

#include <cstdint>
#include <optional>

#include "server/rpc/client_pace.h"
#include "server/services/stream_port.h"

namespace faltung::services {

class CallPort final : public StreamPort {
 public:
  explicit CallPort(rpc::Call& call) : StreamPort(call, call.strand(), call.notes()) {}

  Task<std::optional<Reservation>> ReadConfigPart() override;
  absl::Status ParseConfigPart(v1::ConvolveRequest& request) override;
  void KeepOpen() override { call().set_kept_open(true); }
  void Begin(double bytes_per_second) override;
  Task<Request> Read() override;
  void ReadAhead() override;
  Task<> Send(const session::StreamInfo& info) override;
  Task<> Send(SamplesResponse& samples) override;
  void Flush() override { call().Flush(); }
  int64_t max_response_bytes() const override { return pace_.max_response_bytes(); }
  absl::Status CheckWanted() override;

 private:
  rpc::ClientPace pace_;
  bool has_sent_ = false;

  // Of the last request.
  int64_t size_ = 0;
  Reservation memory_;
  RequestReader request_;
  std::optional<Reservation> next_memory_;  // While the next is being read ahead.
};

}  // namespace faltung::services

#endif  // FALTUNG_SERVER_SERVICES_CALL_PORT_H_
