// A Strand on gRPC's completion queue.

#pragma once

#include <grpcpp/alarm.h>

#include <chrono>
#include <coroutine>
#include <functional>
#include <utility>

#include "server/base/strand.h"
#include "server/rpc/event_loop.h"

namespace faltung::rpc {

class LoopStrand final : public Strand {
 public:
  // `flush` is what Flush does, if anything.
  LoopStrand(EventLoop& loop, Owner& owner, std::function<void()> flush = {})
      : loop_(loop), operation_{owner}, flush_(std::move(flush)) {}

  // A strand for another coroutine of the same call.
  LoopStrand Sibling() const { return {loop_, operation_.owner}; }

  EventLoop& loop() const { return loop_; }

  void Post(std::coroutine_handle<> coroutine) override { loop_.Post(operation_, coroutine); }
  void PostAfter(Duration delay, std::coroutine_handle<> coroutine) override {
    alarm_.Set(loop_.queue(), std::chrono::system_clock::now() + delay,
               operation_.Start(coroutine));
  }
  void Flush() override {
    if (flush_) flush_();
  }
  void set_real_time(bool is_real_time) override { operation_.is_real_time = is_real_time; }
  Claim MakeClaim() const override {
    return operation_.owner.MakeClaim(operation_.is_real_time, Clock::now());
  }
  bool MustYield(Clock::time_point now) const override {
    const EventLoop::Turn& turn = EventLoop::turn();
    return now - turn.start > kSlice || (turn.has_deadline && !operation_.is_real_time);
  }

  void CutSleepShort() { alarm_.Cancel(); }

  // Calls `start(tag)`, and waits until gRPC completes that tag. Gives whether it succeeded.
  template <typename Start>
  auto Perform(Start start) {
    return Awaitable{
        false,
        [this, start](std::coroutine_handle<> coroutine) { start(operation_.Start(coroutine)); },
        [this] { return operation_.ok; }};
  }

 private:
  EventLoop& loop_;
  Operation operation_;
  grpc::Alarm alarm_;
  const std::function<void()> flush_;
};

}  // namespace faltung::rpc
