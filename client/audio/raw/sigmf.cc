#include "client/audio/raw/sigmf.h"

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <map>
#include <nlohmann/json.hpp>
#include <string_view>
#include <utility>
#include <vector>

#include "client/common/archive.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::audio {
namespace {

using Json = nlohmann::json;

constexpr int64_t kMaxMetaBytes = 16 << 20;
constexpr int kMaxMetaDepth = 64;
constexpr int64_t kMaxSigmfChannels = 2048;
constexpr int64_t kMaxIndex = int64_t{1} << 62;
constexpr const char* kStart = "core:sample_start";
constexpr const char* kCount = "core:sample_count";
constexpr const char* kRate = "core:sample_rate";
constexpr const char* kFrequency = "core:frequency";

// Checks that each of these fields is a count or is absent, so that CountAt cannot throw.
std::string Quoted(const Json& value) {
  return Excerpt(value.is_string() ? value.get<std::string>() : value.dump());
}

absl::Status CheckCounts(const Json& object, std::initializer_list<const char*> keys) {
  if (!object.is_object()) return BadInput("{} is not an object", Excerpt(object.dump()));
  for (const char* key : keys) {
    const Json value = object.value(key, Json(0));
    const double number = value.is_number() ? value.get<double>() : -1;
    if (number < 0 || number > static_cast<double>(kMaxIndex) || std::fmod(number, 1) != 0) {
      return BadInput("{} is {}, which is not a count", key, Quoted(value));
    }
  }
  return absl::OkStatus();
}

int64_t CountAt(const Json& object, const char* key) { return object.value(key, int64_t{0}); }

// Some recorders write numbers as text.
void ParseNumbersInText(Json& object) {
  for (const char* key : {kRate, kFrequency, kStart, kCount, "core:num_channels", "core:offset",
                          "core:global_index", "core:header_bytes", "core:trailing_bytes"}) {
    if (!object.contains(key) || !object[key].is_string()) continue;
    const Json number = Json::parse(
        object[key].get<std::string>(),
        [](int depth, Json::parse_event_t /*event*/, const Json& /*value*/) { return depth == 0; },
        /*allow_exceptions=*/false);
    if (number.is_number()) object[key] = number;
  }
}

// The index that the captures and annotations give the first sample. That should be core:offset,
// but many recordings count from 0 whatever their offset.
int64_t FirstIndexOf(const Json& meta) {
  const int64_t offset = CountAt(meta["global"], "core:offset");
  const Json& items = meta[meta["captures"].empty() ? "annotations" : "captures"];
  const bool counts_from_0 =
      std::ranges::any_of(items, [&](const Json& item) { return CountAt(item, kStart) < offset; });
  return counts_from_0 ? 0 : offset;
}

// Beside captures that count from 0, annotations that fit only with core:offset count from that.
void AlignAnnotations(Json& meta, int64_t frame_count) {
  const int64_t shift = CountAt(meta["global"], "core:offset") - FirstIndexOf(meta);
  const auto lies_beyond = [&](const Json& note) {
    return CountAt(note, kStart) >= std::max(shift, frame_count);
  };
  if (!std::ranges::all_of(meta["annotations"], lies_beyond)) return;
  for (Json& note : meta["annotations"]) note[kStart] = CountAt(note, kStart) - shift;
}

// Some recorders state the rate in each capture. Gives 0 if nothing states one.
absl::StatusOr<double> RateOf(const Json& meta) {
  std::vector<const Json*> holders = {&meta["global"]};
  for (const Json& capture : meta["captures"]) holders.push_back(&capture);
  double hz = 0;
  for (const Json* holder : holders) {
    const Json rate = holder->value(kRate, Json(0));
    if (!rate.is_number() || rate < 0)
      return BadInput("core:sample_rate is {}, which is not a rate", Quoted(rate));
    if (hz > 0 && rate > 0 && rate != hz) {
      return BadInput("its captures have different rates, {} Hz and {} Hz; split the recording", hz,
                      rate.get<double>());
    }
    hz = std::max(hz, rate.get<double>());
  }
  return hz;
}

absl::StatusOr<Json> ParseMeta(std::string_view text) {
  if (text.size() > kMaxMetaBytes) return BadInput("it is larger than {} MiB", kMaxMetaBytes >> 20);
  Json meta;
  try {
    // Copying and writing JSON recurse, so a first pass that keeps no value checks the depth.
    int depth = 0;
    meta = Json::parse(text, [&](int level, Json::parse_event_t event, const Json& /*value*/) {
      if (event == Json::parse_event_t::object_start || event == Json::parse_event_t::array_start)
        depth = std::max(depth, level + 1);
      return false;
    });
    if (depth > kMaxMetaDepth) return BadInput("it is nested more than {} deep", kMaxMetaDepth);
    meta = Json::parse(text);
  } catch (const Json::exception& error) {
    return BadInput("it is not JSON: {:.200}", std::string_view(error.what()));
  }
  if (!meta.contains("global")) return BadInput("it has no \"global\" object");
  ParseNumbersInText(meta["global"]);
  RETURN_IF_ERROR(
      CheckCounts(meta["global"], {"core:num_channels", "core:offset", "core:trailing_bytes"}));
  for (const char* key : {"captures", "annotations"}) {
    Json& list = meta[key];
    if (list.is_null()) list = Json::array();
    if (!list.is_array()) return BadInput("\"{}\" is not an array", key);
    for (Json& item : list) {
      ParseNumbersInText(item);
      RETURN_IF_ERROR(
          CheckCounts(item, {kStart, kCount, "core:header_bytes", "core:global_index"}));
    }
  }
  return meta;
}

// A dataset in another format may have a header before each capture, and a trailer.
absl::StatusOr<std::vector<Stretch>> FindStretches(const Json& meta, int64_t frame_bytes,
                                                   std::optional<int64_t> file_bytes) {
  std::vector<Stretch> stretches = {{}};
  const int64_t first_index = FirstIndexOf(meta);
  int64_t start = 0;
  double used_bytes = 0;
  for (const Json& capture : meta["captures"]) {
    const int64_t header = CountAt(capture, "core:header_bytes");
    if (header == 0) continue;
    const int64_t next = CountAt(capture, kStart) - first_index;
    used_bytes += static_cast<double>(next - start) * static_cast<double>(frame_bytes) +
                  static_cast<double>(header);
    if (next < start || used_bytes > static_cast<double>(file_bytes.value_or(kMaxIndex))) {
      return BadInput("its captures are out of order, or reach past the end of the samples");
    }
    stretches.back().data_bytes = (next - std::exchange(start, next)) * frame_bytes;
    stretches.push_back({header});
  }
  const int64_t trailer = CountAt(meta["global"], "core:trailing_bytes");
  if (file_bytes)
    stretches.back().data_bytes = *file_bytes - static_cast<int64_t>(used_bytes) - trailer;
  if (file_bytes ? stretches.back().data_bytes < 0 : trailer > 0) {
    return BadInput("core:trailing_bytes needs a file with at least that many after its samples");
  }
  return stretches;
}

// From a name such as "cf32_le" or "ru8".
std::optional<RawType> ParseDatatype(std::string_view name) {
  using enum RawType::Kind;
  const std::map<std::string_view, RawType> numbers = {
      {"f32", {kFloat, 4}},    {"f64", {kFloat, 8}},  {"i32", {kSigned, 4}},
      {"i16", {kSigned, 2}},   {"i8", {kSigned, 1}},  {"u32", {kUnsigned, 4}},
      {"u16", {kUnsigned, 2}}, {"u8", {kUnsigned, 1}}};
  if (!name.starts_with('c') && !name.starts_with('r')) return std::nullopt;
  const bool has_order = name.ends_with("_le") || name.ends_with("_be");
  const auto number = numbers.find(name.substr(1, name.size() - (has_order ? 4 : 1)));
  if (number == numbers.end() || (number->second.sample_bytes > 1 && !has_order))
    return std::nullopt;
  return RawType{number->second.kind, number->second.sample_bytes, name.starts_with('c'),
                 name.ends_with("_be")};
}

absl::StatusOr<RawSignal> DescribeSignal(Json meta, std::optional<int64_t> file_bytes) {
  const Json& global = meta["global"];
  const Json name = global.value("core:datatype", Json());
  const auto type = ParseDatatype(name.is_string() ? name.get<std::string>() : "");
  if (!type) {
    return BadInput("core:datatype is {}, and not a type such as cf32_le, ci16_le or cu8",
                    name.is_null() ? "missing" : Quoted(name));
  }
  ASSIGN_OR_RETURN(const double rate_hz, RateOf(meta));
  const int64_t channels = global.value("core:num_channels", int64_t{1});
  if (channels < 1 || channels > kMaxSigmfChannels) {
    return BadInput("core:num_channels is {}, and not from 1 to {}", channels, kMaxSigmfChannels);
  }
  RawSignal signal = {*type, static_cast<int>(channels) * (type->is_iq ? 2 : 1), rate_hz};
  ASSIGN_OR_RETURN(signal.stretches, FindStretches(meta, signal.frame_bytes(), file_bytes));
  if (file_bytes) AlignAnnotations(meta, *file_bytes / signal.frame_bytes());
  signal.metadata.Add({Container::kSigmf, "SigMF", meta.dump()});
  return signal;
}

template <typename T>
absl::StatusOr<T> Blame(const std::string& name, absl::StatusOr<T> result) {
  if (result.ok()) return result;
  return BadInput("cannot read the SigMF metadata in {}: {}", name,
                  std::string(result.status().message()));
}

// The name of the file with the samples, which lies beside the metadata.
absl::StatusOr<std::string> DatasetOf(const Json& meta, const std::string& usual_name) {
  const Json& global = meta["global"];
  if (global.value("core:metadata_only", Json()) == true) {
    return BadInput("it says core:metadata_only, so there are no samples");
  }
  const Json name = global.value("core:dataset", Json());
  if (name.is_null()) return usual_name;
  if (name.is_string() && name.get<std::string>().find_first_of({'/', '\0'}) == std::string::npos) {
    return name.get<std::string>();
  }
  return BadInput("core:dataset is {}, and not a file name without a folder", Quoted(name));
}

absl::Status SeekToMember(InputFile& file, const Archive::Member& member) {
  if (!member.position) {
    return BadInput("{} holds {} as a sparse file; unpack it with tar", file.name(),
                    Excerpt(member.path));
  }
  file.SeekTo(*member.position);
  return absl::OkStatus();
}

// Moves the captures and the annotations to their places in the output, and gives the index of the
// output's first sample.
int64_t Retime(Json& meta, const Retiming& retiming) {
  const int64_t offset = FirstIndexOf(meta);
  const int64_t new_offset = retiming.Scale(offset);
  Json& global = meta["global"];
  if (global.contains("core:offset"))
    global["core:offset"] = retiming.Scale(CountAt(global, "core:offset"));
  const auto place = [&](int64_t frame) {
    return new_offset + std::max<int64_t>(0, retiming.Scale(std::max<int64_t>(0, frame - offset)) -
                                                 retiming.skipped_frames);
  };
  for (Json& capture : meta["captures"]) {
    const int64_t start = CountAt(capture, kStart);
    capture[kStart] = place(start);
    capture.erase(kRate);
    if (!retiming.centre_shift_hz) {
      capture.erase(kFrequency);
    } else if (*retiming.centre_shift_hz != 0 && capture.value(kFrequency, Json()).is_number()) {
      capture[kFrequency] = capture[kFrequency].get<double>() + *retiming.centre_shift_hz;
    }
    // The capture's time and index are those of its first frame, which may have been skipped.
    if (retiming.Scale(std::max<int64_t>(0, start - offset)) < retiming.skipped_frames) {
      capture.erase("core:datetime");
      capture.erase("core:global_index");
    } else if (capture.contains("core:global_index")) {
      capture["core:global_index"] = retiming.Scale(CountAt(capture, "core:global_index"));
    }
  }
  Json kept = Json::array();
  for (Json& note : meta["annotations"]) {
    const int64_t start = CountAt(note, kStart);
    note[kStart] = place(start);
    if (const int64_t count = CountAt(note, kCount); count > 0) {
      const int64_t end = place(start + std::min(count, kMaxIndex - start));
      if (end == new_offset && retiming.skipped_frames > 0) continue;
      note[kCount] = std::max<int64_t>(1, end - place(start));
    }
    kept.push_back(std::move(note));
  }
  meta["annotations"] = std::move(kept);
  return new_offset;
}

// Drops the captures and annotations past `end`, and each capture that starts where the next does.
void Clip(Json& meta, int64_t end) {
  auto& captures = meta["captures"].get_ref<Json::array_t&>();
  std::erase_if(captures, [&](const Json& capture) { return CountAt(capture, kStart) > end; });
  const auto start_together = [](const Json& a, const Json& b) {
    return CountAt(a, kStart) == CountAt(b, kStart);
  };
  captures.erase(captures.begin(),
                 std::unique(captures.rbegin(), captures.rend(), start_together).base());
  if (captures.empty()) captures.push_back({{kStart, 0}});
  for (Json& capture : captures) capture.erase("core:header_bytes");

  auto& annotations = meta["annotations"].get_ref<Json::array_t&>();
  std::erase_if(annotations, [&](const Json& note) { return CountAt(note, kStart) >= end; });
  for (Json& note : annotations) {
    if (note.contains(kCount))
      note[kCount] = std::min(CountAt(note, kCount), end - CountAt(note, kStart));
  }
}

}  // namespace

std::optional<SigmfPaths> SigmfPathsOf(const std::string& path) {
  if (!path.ends_with(".sigmf-data") && !path.ends_with(".sigmf-meta")) return std::nullopt;
  const std::string stem = path.substr(0, path.size() - 4);
  return SigmfPaths{stem + "data", stem + "meta"};
}

absl::StatusOr<Recording> OpenSigmf(const SigmfPaths& paths) {
  ASSIGN_OR_RETURN(const auto meta_file, InputFile::Open(paths.meta));
  ASSIGN_OR_RETURN(const std::string_view text, meta_file->Peek(kMaxMetaBytes + 1));
  ASSIGN_OR_RETURN(const Json meta, Blame(paths.meta, ParseMeta(text)));
  std::filesystem::path data = paths.data;
  ASSIGN_OR_RETURN(const std::string name, Blame(paths.meta, DatasetOf(meta, data.filename())));
  Recording recording;
  // A dataset that is called "-" is not standard input.
  ASSIGN_OR_RETURN(recording.file,
                   InputFile::Open(data.replace_filename(name == "-" ? "./-" : name)));
  ASSIGN_OR_RETURN(recording.signal,
                   Blame(paths.meta, DescribeSignal(meta, recording.file->bytes_left())));
  return recording;
}

absl::StatusOr<std::optional<RawSignal>> OpenSigmfArchive(InputFile& file) {
  ASSIGN_OR_RETURN(const Archive archive, Archive::Open(file, Archive::Format::kTar));
  const std::vector<Archive::Member>& members = archive.members();
  const auto name_of = [](const Archive::Member& member) {
    return member.path.substr(member.path.rfind('/') + 1);
  };
  // macOS adds a file of attributes for each, with "._" before its name.
  const auto is_meta = [&](const Archive::Member& member) {
    return member.path.ends_with(".sigmf-meta") && !name_of(member).starts_with("._");
  };
  const auto meta_member = std::ranges::find_if(members, is_meta);
  if (meta_member == members.end()) return std::nullopt;
  if (const int64_t count = std::ranges::count_if(members, is_meta); count > 1) {
    return BadInput("{} holds {} recordings; unpack it with tar, and name one", file.name(), count);
  }
  RETURN_IF_ERROR(SeekToMember(file, *meta_member));
  ASSIGN_OR_RETURN(const std::string_view text,
                   file.Peek(std::min(meta_member->size, kMaxMetaBytes + 1)));
  ASSIGN_OR_RETURN(const Json meta, Blame(file.name(), ParseMeta(text)));
  const std::string usual_name = SigmfPathsOf(name_of(*meta_member)).value_or(SigmfPaths()).data;
  ASSIGN_OR_RETURN(const std::string name, Blame(file.name(), DatasetOf(meta, usual_name)));
  const auto data = std::ranges::find(members, name, name_of);
  if (data == members.end())
    return BadInput("{} lacks its samples, {}", file.name(), Excerpt(name));
  RETURN_IF_ERROR(SeekToMember(file, *data));
  return Blame(file.name(), DescribeSignal(meta, data->size));
}

std::string DescribeAsSigmf(const AudioFormat& audio, int64_t frame_count,
                            const Metadata& metadata) {
  const auto source =
      std::ranges::find(metadata.chunks, Container::kSigmf, &NativeChunk::container);
  const bool has_source = source != metadata.chunks.end();
  Json meta = Json::parse(has_source ? source->body
                                     : R"({"global": {}, "captures": [], "annotations": []})");
  Json& global = meta["global"];
  // Two channels are I and Q, unless a recording has said that they are two real ones.
  const bool is_iq = metadata.is_iq
                         ? audio.channel_count % 2 == 0
                         : audio.channel_count == 2 && CountAt(global, "core:num_channels") != 2;
  for (const char* key : {"core:sha512", "core:dataset", "core:trailing_bytes", "core:data_doi",
                          "core:meta_doi", "core:collection", kRate}) {
    global.erase(key);
  }
  global["core:datatype"] =
      fmt::format("{}{}{}_le", is_iq ? 'c' : 'r', IsInteger(audio.format) ? 'i' : 'f',
                  8 * BytesPerSample(audio.format));
  global["core:num_channels"] = audio.channel_count / (is_iq ? 2 : 1);
  if (audio.sample_rate_hz > 0) global[kRate] = audio.sample_rate_hz;
  global.emplace("core:version", "1.0.0");
  const int64_t first_index = Retime(meta, metadata.retiming);
  Clip(meta, first_index + frame_count);
  return meta.dump(2) + "\n";
}

}  // namespace faltung::audio
