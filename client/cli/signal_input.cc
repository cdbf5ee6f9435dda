#include "client/cli/signal_input.h"

#include <algorithm>
#include <optional>
#include <string>
#include <utility>

#include "client/audio/reading/sigmf.h"
#include "client/common/advice.h"
#include "client/common/errors.h"

namespace faltung::cli {
namespace {

constexpr const char* kLeaveFormatOut =
    "Leave --format out; the format of the output is set with --output-format";

std::optional<audio::CaptureType> IqTypeOf(const ApplyOptions& options) {
  std::string name = options.raw_format;
  if (const std::string extension = ExtensionOf(options.input);
      name.empty() && !extension.empty()) {
    name = extension.substr(1);
  }
  const auto found = audio::IqFormatsByName().find(name);
  if (found == audio::IqFormatsByName().end()) return std::nullopt;
  return found->second;
}

bool IsRaw(const ApplyOptions& options) { return !options.raw_format.empty() || IqTypeOf(options); }

absl::StatusOr<std::unique_ptr<audio::AudioReader>> OpenReader(InputFile& file,
                                                               const ApplyOptions& options,
                                                               audio::Precision precision) {
  const double rate_hz = options.raw_rate_hz.value_or(0);
  if (const std::optional<audio::CaptureType> type = IqTypeOf(options)) {
    return audio::AudioReader::OpenCapture(
        file, {*type, std::max(2, options.raw_channels), rate_hz},
        options.raw_format.empty() ? "Give it the extension of its format" : kLeaveFormatOut);
  }
  if (IsRaw(options)) {
    return audio::AudioReader::OpenRaw(file,
                                       {audio::SampleFormatsByName().at(options.raw_format),
                                        std::max(1, options.raw_channels), rate_hz},
                                       kLeaveFormatOut);
  }
  auto reader = audio::AudioReader::Open(file, precision);
  if (!absl::IsUnimplemented(reader.status())) return reader;
  return WithAdvice(reader.status(),
                    "If it has no header, describe it with --format, --channels and --rate.");
}

}  // namespace

bool IsHeaderless(const ApplyOptions& options) {
  return IsRaw(options) || audio::SigmfPathsOf(options.input);
}

absl::Status CheckInputUsage(const ApplyOptions& options) {
  if (options.raw_rate_hz && !IsHeaderless(options))
    return BadUsage("--rate requires --format, since it is for samples without a header");
  if (options.raw_channels > 0 && !IsRaw(options)) return BadUsage("--channels requires --format");
  if (IqTypeOf(options) && options.raw_channels > 1 && options.raw_channels % 2 != 0) {
    return BadUsage("--channels counts I and Q as two, so it must be even");
  }
  if (IsRaw(options) && options.input.ends_with(".sigmf-meta")) {
    return BadUsage("{} describes its samples itself; leave --format out", options.input);
  }
  return absl::OkStatus();
}

absl::StatusOr<SignalInput> OpenInput(const ApplyOptions& options, audio::Precision precision) {
  SignalInput input;
  if (const auto paths = audio::SigmfPathsOf(options.input); paths && !IsRaw(options)) {
    ASSIGN_OR_RETURN(audio::Recording recording, audio::OpenSigmf(*paths));
    audio::Capture& capture = recording.capture;
    capture.sample_rate_hz = options.raw_rate_hz.value_or(capture.sample_rate_hz);
    input.file = std::move(recording.file);
    ASSIGN_OR_RETURN(input.reader,
                     audio::AudioReader::OpenCapture(*input.file, std::move(capture)));
    return input;
  }
  ASSIGN_OR_RETURN(input.file, InputFile::Open(options.input));
  ASSIGN_OR_RETURN(input.reader, OpenReader(*input.file, options, precision));
  return input;
}

}  // namespace faltung::cli
