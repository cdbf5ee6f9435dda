#include "faltung/scene.h"

#include <utility>

#include "client/lib/duplex.h"
#include "client/lib/scene_driver.h"
#include "faltung/client.h"

namespace faltung {

class Scene::Impl : public Duplex<SceneDriver, SceneHandlers> {
 public:
  using Duplex::Duplex;
};

absl::StatusOr<Scene> Client::OpenScene(const v1::SceneConfig& config,
                                        SceneHandlers handlers) const {
  auto impl = std::make_unique<Scene::Impl>(connection_, config, std::move(handlers));
  RETURN_IF_ERROR(impl->Open());
  return Scene(std::move(impl));
}

Scene::Scene(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Scene::Scene(Scene&& other) noexcept = default;
Scene& Scene::operator=(Scene&& other) noexcept = default;
Scene::~Scene() = default;

const v1::SceneInfo& Scene::info() const { return *impl_->driver().info(); }

absl::Status Scene::Write(v1::SceneChunk chunk) {
  return impl_->Send([&](SceneDriver& driver) { driver.AddChunk(std::move(chunk)); });
}

absl::StatusOr<v1::StreamSummary> Scene::Finish() { return impl_->Finish(); }

void Scene::Cancel() { impl_->Abort(Cancelled()); }

}  // namespace faltung
