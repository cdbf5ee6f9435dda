#include "client/cli/signal_input.h"

#include <algorithm>
#include <optional>
#include <string>
#include <utility>

#include "client/audio/raw/sigmf.h"
#include "client/common/advice.h"
#include "client/common/errors.h"
#include "client/common/terminal.h"

namespace faltung::cli {
namespace {

// The type of IN's samples, if --format or the extension of an I/Q file gives one.
std::optional<audio::RawType> RawTypeOf(const ApplyOptions& options) {
  const std::string extension = ExtensionOf(options.input);
  if (options.raw_type || extension.empty()) return options.raw_type;
  const auto found = audio::RawTypesByName().find(extension.substr(1));
  if (found == audio::RawTypesByName().end() || !found->second.is_iq) return std::nullopt;
  return found->second;
}

absl::StatusOr<std::unique_ptr<audio::AudioReader>> OpenReader(InputFile& file,
                                                               const ApplyOptions& options,
                                                               audio::Precision precision) {
  if (const std::optional<audio::RawType> type = RawTypeOf(options)) {
    const int channel_count = std::max(type->is_iq ? 2 : 1, options.raw_channels);
    return audio::AudioReader::OpenRaw(
        file, {*type, channel_count, options.raw_rate_hz.value_or(0)},
        options.raw_type
            ? "Leave --format out; the format of the output is set with --output-format"
            : "Give it the extension of its format");
  }
  auto reader = audio::AudioReader::Open(file, {precision, Notify});
  if (!absl::IsUnimplemented(reader.status())) return reader;
  return WithAdvice(reader.status(),
                    "If it has no header, describe it with --format, --channels and --rate.");
}

}  // namespace

bool IsHeaderless(const ApplyOptions& options) {
  return RawTypeOf(options) || audio::SigmfPathsOf(options.input);
}

absl::Status CheckInputUsage(const ApplyOptions& options) {
  const std::optional<audio::RawType> type = RawTypeOf(options);
  if (options.raw_rate_hz && !IsHeaderless(options))
    return BadUsage("--rate requires --format, since it is for samples without a header");
  if (options.raw_channels > 0 && !type) return BadUsage("--channels requires --format");
  if (type && type->is_iq && options.raw_channels > 1 && options.raw_channels % 2 != 0) {
    return BadUsage("--channels counts I and Q as two, so it must be even");
  }
  if (type && options.input.ends_with(".sigmf-meta")) {
    return BadUsage("{} describes its samples itself; leave --format out", options.input);
  }
  return absl::OkStatus();
}

absl::StatusOr<SignalInput> OpenInput(const ApplyOptions& options, audio::Precision precision) {
  SignalInput input;
  if (const auto paths = audio::SigmfPathsOf(options.input); paths && !RawTypeOf(options)) {
    ASSIGN_OR_RETURN(audio::Recording recording, audio::OpenSigmf(*paths));
    audio::RawSignal& signal = recording.signal;
    signal.sample_rate_hz = options.raw_rate_hz.value_or(signal.sample_rate_hz);
    input.file = std::move(recording.file);
    ASSIGN_OR_RETURN(input.reader,
                     audio::AudioReader::OpenRaw(*input.file, std::move(signal), std::nullopt));
    return input;
  }
  ASSIGN_OR_RETURN(input.file, InputFile::Open(options.input));
  ASSIGN_OR_RETURN(input.reader, OpenReader(*input.file, options, precision));
  return input;
}

}  // namespace faltung::cli
