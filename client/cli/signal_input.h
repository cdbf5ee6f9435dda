// Opens IN: an audio file, a SigMF recording, or samples that the flags or the file's name
// describe.

#pragma once

#include <absl/status/statusor.h>

#include <memory>

#include "client/audio/reading/audio_reader.h"
#include "client/cli/apply_options.h"
#include "client/common/input_file.h"

namespace faltung::cli {

struct SignalInput {
  std::unique_ptr<InputFile> file;
  std::unique_ptr<audio::AudioReader> reader;
};

// Whether IN is known to have no header, from the flags and its name alone.
bool IsHeaderless(const ApplyOptions& options);

// Refuses flags that do not fit the name of IN or each other. Nothing is read.
absl::Status CheckInputUsage(const ApplyOptions& options);

absl::StatusOr<SignalInput> OpenInput(const ApplyOptions& options, audio::Precision precision);

}  // namespace faltung::cli
