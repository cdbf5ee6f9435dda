#include "server/services/convolution_service.h"

#include "server/handler/scene_handler.h"
#include "server/services/call_port.h"
#include "server/wire/messages.h"
#include "server/wire/proto_conversion.h"

namespace faltung::services {

Task<> ConvolutionService::Convolve(rpc::Call& call) {
  CallPort port(call, wire::RequestType::kConvolve);
  CO_ASSIGN_OR_RETURN(const session::StreamSummary summary,
                      co_await dependencies_.handler.Serve(port));
  grpc::ByteBuffer message = wire::Serialize(wire::ToProto(summary));
  co_return co_await call.Write(message);
}

Task<> ConvolutionService::ConvolveMany(rpc::Call& call) {
  batch::Batch batch(call, dependencies_);
  co_return co_await batch.Run();
}

Task<> ConvolutionService::Mix(rpc::Call& call) {
  CallPort port(call, wire::RequestType::kMix);
  handler::SceneHandler handler(resources_, call, port);
  CO_ASSIGN_OR_RETURN(const session::StreamSummary summary, co_await handler.Serve());
  grpc::ByteBuffer message = wire::Serialize(wire::ToProto<v1::MixResponse>(summary));
  co_return co_await call.Write(message);
}

}  // namespace faltung::services
