// A scene's chunk as it comes off the wire: our reader against protobuf's, and then the scene. The
// first byte of an input says where the message is cut in two.

#include <absl/strings/ascii.h>
#include <google/protobuf/text_format.h>

#include <algorithm>
#include <bit>
#include <map>

#include "faltung/v1/faltung.pb.h"
#include "server/session/scene.h"
#include "server/wire/scene_messages.h"
#include "tests/fuzz/target.h"
#include "tests/support/stream_harness.h"

namespace faltung::fuzz {
namespace {

bool SameBits(double a, double b) {
  return std::bit_cast<uint64_t>(a) == std::bit_cast<uint64_t>(b);
}

template <typename Ours, typename Theirs>
bool SameIdAndPosition(const Ours& ours, const Theirs& theirs) {
  const v1::Position& at = theirs.position();
  return ours.id == theirs.id() && SameBits(ours.position.x, at.x()) &&
         SameBits(ours.position.y, at.y()) && SameBits(ours.position.z, at.z());
}

bool SameSource(const session::Source& ours, const v1::Source& theirs) {
  std::string samples;
  for (const auto piece : ours.samples)
    samples.append(reinterpret_cast<const char*>(piece.data()), piece.size());
  return SameIdAndPosition(ours, theirs) && samples == theirs.samples() &&
         SameBits(ours.gain, theirs.has_gain() ? theirs.gain() : 1);
}

bool SameListener(const session::Listener& ours, const v1::Listener& theirs) {
  const v1::Orientation& q = theirs.orientation();
  const std::array orientation = {theirs.has_orientation() ? q.w() : 1, q.x(), q.y(), q.z()};
  std::map<uint64_t, double> gains;
  for (const auto& [id, gain] : ours.gains) gains[id] = gain;
  const auto is_theirs = [&](const auto& entry) {
    return theirs.gains().contains(entry.first) &&
           SameBits(entry.second, theirs.gains().at(entry.first));
  };
  return SameIdAndPosition(ours, theirs) &&
         std::ranges::equal(ours.orientation, orientation, SameBits) &&
         gains.size() == theirs.gains().size() && std::ranges::all_of(gains, is_theirs);
}

struct SceneServer {
  SceneServer() {
    harness.Add({.name = "bank", .tap_count = 1, .sample_rate_hz = 8000, .direction_count = 2},
                {90, 0, -90, 0, 1, 0.5, 0.5, 1});
    harness.Add({.name = "room"}, {0, 0.5});
  }

  testing::StreamHarness harness{{.max_memory_bytes = 32 << 20}};
};

// The chunk comes twice, so that the second has a chunk before it.
absl::Status MixTwice(const session::SceneChunk& chunk) {
  static SceneServer server;
  const session::SceneConfig config = {.bank = "bank", .room = "room"};
  const auto scene = testing::Must(session::Scene::Open(config, server.harness.context()));
  for (int round = 0; round < 2; ++round) {
    RETURN_IF_ERROR(RunBlocking(scene->Push(chunk, Fetch::kMayWait)));
    testing::Bytes room;
    int64_t total = 0;
    while (scene->has_work()) {
      RETURN_IF_ERROR(scene->Work([&](uint64_t /*id*/, int64_t frames) {
        total += frames;
        room.resize(8 * frames);
        return std::span(room);
      }));
    }
    Require(total == chunk.frame_count * std::ssize(chunk.listeners),
            "each listener gets the chunk's frames");
    server.harness.RunBackgroundJobs();
  }
  return absl::OkStatus();
}

std::string SceneSeed(const std::string& text) {
  v1::MixRequest request;
  Require(google::protobuf::TextFormat::ParseFromString(text, request.mutable_chunk()),
          "a seed parses");
  return request.SerializeAsString();
}

}  // namespace

std::vector<std::string> Seeds() {
  const std::string source =
      "sources { id: 1 samples: '>>>>====' position { x: 1 y: -2 z: 0.5 } gain: 0.5 } ";
  const std::string listener =
      "listeners { id: 300 position { y: 1 } orientation { w: 1 x: 2 y: 3 z: 4 } "
      "gains { key: 1 value: 2 } gains { key: 0 value: 0 } } ";
  return {"\x09" + SceneSeed("frame_count: 2 sources {} listeners {} " + source + listener),
          "\x15" + SceneSeed("frame_count: 2 " + source) + SceneSeed(listener),
          "\x01" + SceneSeed("frame_count: 900 listeners { orientation { z: 1 } }")};
}

bool Try(const std::string& input) {
  if (input.empty()) return false;
  const auto message = std::as_bytes(std::span(input)).subspan(1);
  const size_t cut = std::min<size_t>(static_cast<uint8_t>(input[0]), message.size());
  const std::array pieces = {message.first(cut), message.subspan(cut)};
  const absl::StatusOr<session::SceneChunk> chunk = wire::ReadChunk(wire::ByteRange(pieces));

  v1::MixRequest request;
  if (request.ParseFromString(input.substr(1)) && request.has_chunk()) {
    Require(chunk.ok(), "whatever protobuf reads is read");
    Require(chunk->frame_count == request.chunk().frame_count() &&
                std::ranges::equal(chunk->sources, request.chunk().sources(), SameSource) &&
                std::ranges::equal(chunk->listeners, request.chunk().listeners(), SameListener),
            "the chunk is what protobuf reads");
  }
  const absl::Status status = chunk.ok() ? MixTwice(*chunk) : chunk.status();
  Require(status.ok() || absl::IsInvalidArgument(status) || absl::IsResourceExhausted(status),
          "an error has one of the proto's codes");
  Require(std::all_of(status.message().begin(), status.message().end(), absl::ascii_isprint),
          "an error is printable");
  return status.ok();
}

}  // namespace faltung::fuzz
