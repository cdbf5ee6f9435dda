// One scene, from the sources' bytes to the listeners' bytes. The proto's Mix states the model.
//
// The caller gives it a chunk or the end of the input, and then calls Work until has_work() is
// false. The rules for threads are those of a Stream.

#pragma once

#include <absl/functional/function_ref.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

#include "server/session/config.h"
#include "server/session/context.h"
#include "server/session/scene_config.h"
#include "server/session/work.h"

namespace faltung::session {

struct SceneSize {
  double sources = 0;  // Silent ones do not count.
  double listeners = 0;
  int64_t frames = 0;
};

class Scene {
 public:
  // Gives the memory for the next frames of a listener's mix: for all `frame_count` that are left,
  // for fewer, or for none if the response is full.
  using Destination = absl::FunctionRef<std::span<std::byte>(uint64_t id, int64_t frame_count)>;

  // A task for a pool. `number` is as for Stream::Open.
  static Task<std::unique_ptr<Scene>> Open(SceneConfig config, const Context& context,
                                           int64_t number = 0);

  virtual ~Scene() = default;

  virtual const SceneConfig& config() const = 0;
  virtual const SceneInfo& info() const = 0;
  // The counts so far.
  virtual StreamSummary summary() const = 0;

  // The chunk's samples are copied. If memory is refused, the same chunk can be pushed again; after
  // any other failure the scene must not be used. With kCacheOnly, any thread may run this, and it
  // fails with WouldWait() if the scene has to grow.
  virtual Task<> Push(SceneChunk chunk, Fetch fetch) = 0;
  virtual void EndInput() = 0;

  virtual bool has_work() const = 0;
  virtual bool is_heavy() const = 0;
  // Whether the work for a single listener, or destroying the scene, takes milliseconds.
  virtual bool is_large() const = 0;

  // That of the last chunk.
  virtual SceneSize size() const = 0;
  // For a chunk of this size in which everyone moves.
  virtual ChunkEstimate Estimate(const SceneSize& size) const = 0;

  // What is left of the answer: the number of listeners, and the bytes of all their samples.
  virtual int64_t pending_listeners() const = 0;
  virtual int64_t pending_bytes() const = 0;

  // Does some milliseconds of the work, or less if the destination is full. After a failure the
  // scene must not be used again.
  virtual absl::Status Work(Destination destination) = 0;
};

}  // namespace faltung::session
