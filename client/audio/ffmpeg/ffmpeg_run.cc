#include "client/audio/ffmpeg/ffmpeg_run.h"

#include <absl/strings/match.h>
#include <absl/strings/str_split.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "client/audio/io/lookahead.h"
#include "client/common/errors.h"

namespace faltung::audio {
namespace {

// What marks a line of the log as a fault. The last three are mere warnings to ffmpeg, although
// audio is lost: to a cut, to damage, or in a second MP4 file that was joined to the first.
constexpr std::array kFaultMarks = {"[error] ",       "[fatal] ",       "[panic] ",
                                    "Packet corrupt", "Lossless check", "duplicated MOOV"};

}  // namespace

absl::StatusOr<FfmpegRun> FfmpegRun::Start(const FileRange& range, const FileFormat& format,
                                           const std::string& command, const std::string& output) {
  const int log = memfd_create("ffmpeg-log", MFD_CLOEXEC);
  if (log < 0) return SystemError("read", range.name(), errno);
  FfmpegRun run;
  run.name_ = range.name();
  run.format_ = format;
  run.log_ = std::make_unique<InputFile>(log, "ffmpeg's log");
  // Of the protocols, only "file" can seek. It opens the standard input anew, from its first byte.
  const std::string words = fmt::format(
      "{} -loglevel repeat+level+warning -protocol_whitelist file -f {} -skip_initial_bytes {} "
      "-i file:/dev/stdin {}",
      command, format.demuxer, range.begin(), output);
  // These variables would colour the log, or write a copy of it.
  const auto passes_variable = [](std::string_view variable) {
    return !variable.starts_with("AV_LOG_") && !variable.starts_with("FFREPORT=");
  };
  auto process = Subprocess::Start(absl::StrSplit(words, ' ', absl::SkipEmpty()),
                                   {range.descriptor(), log, passes_variable});
  if (absl::IsNotFound(process.status())) {
    return Marked(
        kNeedsFfmpeg,
        BadInput("{} is {} that only ffmpeg can read, with ffprobe. Install the package ffmpeg",
                 range.name(), format.name));
  }
  ASSIGN_OR_RETURN(run.process_, std::move(process));
  return run;
}

absl::Status FfmpegRun::Wait() {
  if (process_->Wait()) return absl::OkStatus();
  RETURN_IF_ERROR(CheckLog());
  return CannotDecode(name_, format_, "ffmpeg has failed before the end, and does not say why");
}

absl::Status FfmpegRun::CheckLog(const std::vector<std::string>& ignored) {
  log_->SeekTo(0);
  ASSIGN_OR_RETURN(const std::string_view log, log_->Peek(kMaxLookahead));
  // A line is like "[aac @ 0x5581] [error] Pulse data corrupt or invalid."
  for (const absl::string_view line :
       absl::StrSplit(absl::string_view(log.data(), log.size()), '\n')) {
    const auto is_in_line = [&](const char* mark) { return absl::StrContains(line, mark); };
    const auto has_said_it = [&](const std::string& decoder) {
      return absl::StartsWith(line, "[" + decoder + " @");
    };
    if (std::ranges::none_of(kFaultMarks, is_in_line) || std::ranges::any_of(ignored, has_said_it))
      continue;
    std::string said(line);
    for (const char* prefix_end : {"] ", "/dev/stdin: "}) {
      if (const size_t at = said.rfind(prefix_end); at != std::string::npos)
        said.erase(0, at + std::string_view(prefix_end).size());
    }
    return CannotDecode(name_, format_, fmt::format("ffmpeg reports \"{:.200}\"", said));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string> FfmpegRun::ReadAll() {
  ASSIGN_OR_RETURN(const std::string_view bytes, output().Peek(kMaxLookahead + 1));
  if (bytes.size() > kMaxLookahead) return CannotDecode(name_, format_, "its tags are too large");
  RETURN_IF_ERROR(Wait());
  return std::string(bytes);
}

}  // namespace faltung::audio
