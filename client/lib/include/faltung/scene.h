// One running scene, in which each listener hears the sources from where the listener stands.
// Client::OpenScene makes it, and the proto's Mix states what is heard.
//
// You write chunks, and the scene hands the mixes to your handlers. The rules for threads, flow
// control, idling and resuming are those of a Stream.

#pragma once

#include <absl/status/statusor.h>

#include <functional>
#include <memory>

#include "faltung/v1/faltung.pb.h"

namespace faltung {

// Handlers are called as those of a Stream are.
struct SceneHandlers {
  // Called with each answer, or part of one. Its chunk_index counts from the scene's first chunk,
  // even after the scene has resumed.
  std::function<absl::Status(const v1::Mixes&)> on_mixes;
  std::function<absl::Status(const absl::Status&)> on_resume;
  std::function<void(const absl::Status&)> on_error;
};

class Scene {
 public:
  Scene(Scene&& other) noexcept;
  Scene& operator=(Scene&& other) noexcept;
  // Cancels the scene unless it has finished. No handler runs afterwards.
  ~Scene();

  const v1::SceneInfo& info() const;

  // An error means that the scene has ended, and says why.
  absl::Status Write(v1::SceneChunk chunk);

  // Ends the input, and waits until the handlers have received the tails. Once a scene has resumed,
  // every sample at full scale counts as clipped.
  absl::StatusOr<v1::StreamSummary> Finish();

  void Cancel();

 private:
  friend class Client;
  class Impl;

  explicit Scene(std::unique_ptr<Impl> impl);

  std::unique_ptr<Impl> impl_;
};

}  // namespace faltung
