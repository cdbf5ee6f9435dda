#include "server/wire/scene_messages.h"

#include <google/protobuf/io/coded_stream.h>

#include <algorithm>
#include <bit>

#include "faltung/v1/faltung.pb.h"
#include "server/base/errors.h"
#include "server/wire/messages.h"

namespace faltung::wire {
namespace {

using enum WireType;

// Reads the parts of a chunk as protobuf would: it skips unknown fields, a repeated number replaces
// the one before, and a repeated message is merged into it.
class ChunkReader {
 public:
  absl::StatusOr<session::SceneChunk> Read(ByteRange request) && {
    ForEachField(request, [&](const Field& field) {
      if (field.Is(v1::MixRequest::kConfigFieldNumber, kBytes)) chunk_ = {};
      if (field.Is(v1::MixRequest::kChunkFieldNumber, kBytes)) ReadChunkFields(field.bytes);
    });
    if (is_malformed_) return Malformed(request.size(), *v1::MixRequest::descriptor());
    if (!is_too_large_) return std::move(chunk_);
    return Invalid("a chunk may have at most {0} sources, {0} listeners and {1} entries in gains",
                   session::kMaxPeople, session::kMaxGainEntries);
  }

 private:
  template <typename Take>
  void ForEachField(ByteRange message, Take take) {
    FieldReader reader(message);
    while (const std::optional<Field> field = reader.Next()) take(*field);
    is_malformed_ |= !reader.is_complete();
  }

  // Whether one more element is allowed after `count` others.
  bool Admit(size_t count, size_t limit) {
    is_too_large_ |= count >= limit;
    return count < limit;
  }

  static void ReadDouble(const Field& field, int number, double& value) {
    if (field.Is(number, kFixed64)) value = std::bit_cast<double>(field.value);
  }

  // For a message whose fields are doubles, numbered from 1.
  void ReadDoubles(ByteRange message, std::initializer_list<double*> values) {
    ForEachField(message, [&](const Field& field) {
      int number = 0;
      for (double* value : values) ReadDouble(field, ++number, *value);
    });
  }

  template <typename Message, typename Person>
  void ReadIdAndPosition(const Field& field, Person& person) {
    if (field.Is(Message::kIdFieldNumber, kVarint)) person.id = field.value;
    if (field.Is(Message::kPositionFieldNumber, kBytes)) {
      ReadDoubles(field.bytes, {&person.position.x, &person.position.y, &person.position.z});
    }
  }

  void ReadChunkFields(ByteRange message) {
    ForEachField(message, [&](const Field& field) {
      if (field.Is(v1::SceneChunk::kFrameCountFieldNumber, kVarint)) {
        chunk_.frame_count = static_cast<int64_t>(field.value);
      } else if (field.Is(v1::SceneChunk::kSourcesFieldNumber, kBytes) &&
                 Admit(chunk_.sources.size(), session::kMaxPeople)) {
        ReadSource(field.bytes, chunk_.sources.emplace_back());
      } else if (field.Is(v1::SceneChunk::kListenersFieldNumber, kBytes) &&
                 Admit(chunk_.listeners.size(), session::kMaxPeople)) {
        ReadListener(field.bytes, chunk_.listeners.emplace_back());
      }
    });
  }

  void ReadSource(ByteRange message, session::Source& source) {
    ForEachField(message, [&](const Field& field) {
      ReadIdAndPosition<v1::Source>(field, source);
      ReadDouble(field, v1::Source::kGainFieldNumber, source.gain);
      if (field.Is(v1::Source::kSamplesFieldNumber, kBytes))
        source.samples = field.bytes.ToPieces();
    });
  }

  void ReadListener(ByteRange message, session::Listener& listener) {
    bool has_orientation = false;
    ForEachField(message, [&](const Field& field) {
      ReadIdAndPosition<v1::Listener>(field, listener);
      if (field.Is(v1::Listener::kOrientationFieldNumber, kBytes)) {
        auto& [w, x, y, z] = listener.orientation;
        if (!std::exchange(has_orientation, true)) w = 0;
        ReadDoubles(field.bytes, {&w, &x, &y, &z});
      } else if (field.Is(v1::Listener::kGainsFieldNumber, kBytes) &&
                 Admit(gain_count_++, session::kMaxGainEntries)) {
        // A map's entry is a message of the key and the value.
        std::pair<uint64_t, double>& entry = listener.gains.emplace_back();
        ForEachField(field.bytes, [&](const Field& part) {
          if (part.Is(1, kVarint)) entry.first = part.value;
          ReadDouble(part, 2, entry.second);
        });
      }
    });
  }

  session::SceneChunk chunk_;
  size_t gain_count_ = 0;
  bool is_malformed_ = false;
  bool is_too_large_ = false;
};

// The most that the tags, the lengths and the id of one listener take.
constexpr int64_t kListenerHeaderBytes = 20;

}  // namespace

absl::StatusOr<session::SceneChunk> ReadChunk(ByteRange request) {
  return ChunkReader().Read(request);
}

MixesResponse::MixesResponse(rpc::Call& call, int64_t listener_count, int64_t sample_bytes,
                             int64_t frame_bytes)
    : buffer_(call, listener_count * kListenerHeaderBytes + sample_bytes, 1,
              rpc::kMaxResponseBytes),
      frame_bytes_(frame_bytes) {}

std::span<std::byte> MixesResponse::Add(uint64_t id, int64_t frame_count) {
  using google::protobuf::io::CodedOutputStream;
  const std::span<std::byte> rest = buffer_.room().subspan(size_);
  const int64_t fitting = (std::ssize(rest) - kListenerHeaderBytes) / frame_bytes_;
  is_full_ = fitting < frame_count;
  if (is_full_ && size_ > 0) return {};

  const int64_t bytes = std::min(fitting, frame_count) * frame_bytes_;
  const size_t mix_bytes =
      2 + CodedOutputStream::VarintSize64(id) + CodedOutputStream::VarintSize64(bytes) + bytes;
  std::byte* out = rest.data();
  out = WriteField(TagOf(v1::Mixes::kListenersFieldNumber, kBytes), mix_bytes, out);
  out = WriteField(TagOf(v1::ListenerMix::kIdFieldNumber, kVarint), id, out);
  out = WriteField(TagOf(v1::ListenerMix::kSamplesFieldNumber, kBytes), bytes, out);
  size_ += out - rest.data() + bytes;
  return {out, static_cast<size_t>(bytes)};
}

grpc::Slice MixesResponse::Finish(int64_t chunk_index, bool continues) {
  buffer_.Keep(size_);
  buffer_.Prepend(TagOf(v1::Mixes::kContinuesFieldNumber, kVarint), continues ? 1 : 0);
  buffer_.Prepend(TagOf(v1::Mixes::kChunkIndexFieldNumber, kVarint), chunk_index);
  buffer_.Enclose(v1::MixResponse::kMixesFieldNumber);
  return buffer_.Take();
}

}  // namespace faltung::wire
