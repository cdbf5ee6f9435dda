// How much CPU a real-time chunk takes on this machine while the server is full, with cold caches.
// The model is fitted to one machine, and scaled by two short measurements on this one: the speed
// of filtering, and that of passing a message to a thread that sleeps. Any thread may call it.

#pragma once

#include "server/session/work.h"

namespace faltung::handler {

class CostModel {
 public:
  // Takes the measurements, which need up to 0.1 seconds and 50 MiB.
  explicit CostModel(bool has_tls);

  // Both are in seconds. The first is for a chunk, with moving its bytes. The second is for
  // receiving a message and sending one.
  double ChunkCost(const session::ChunkEstimate& chunk) const;
  double MessageCost() const;

 private:
  bool has_tls_;
  // Each is how many times as long this machine takes as the one that the model was fitted to.
  double filtering_;
  double messages_;
};

}  // namespace faltung::handler
