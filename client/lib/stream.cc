#include "faltung/stream.h"

#include <algorithm>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <utility>

#include "client/lib/connection.h"
#include "client/lib/old_servers.h"
#include "client/lib/replay.h"
#include "client/lib/resume_policy.h"
#include "client/lib/status.h"
#include "client/lib/stream_rules.h"
#include "client/lib/throttle.h"
#include "faltung/client.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {
namespace {

// One Convolve call. A stream that resumes has one after another.
struct Call {
  // False if the call has ended.
  bool WriteConfig(const v1::StreamConfig& config) const {
    return std::ranges::all_of(OpeningRequests(config),
                               [this](const auto& request) { return messages->Write(request); });
  }

  absl::Status Finish() const {
    for (v1::ConvolveResponse unread; messages->Read(&unread);) {
    }
    return FromGrpc(messages->Finish());
  }

  grpc::ClientContext context;
  std::unique_ptr<grpc::ClientReaderWriter<v1::ConvolveRequest, v1::ConvolveResponse>> messages;
  bool is_half_closed = false;
};

}  // namespace

// The caller's thread writes. The reader thread reads, ends each call and opens the next, and has a
// third thread replay the recent input to the new call, so that neither direction waits for the
// other.
class Stream::Impl {
 public:
  Impl(std::shared_ptr<const Connection> connection, StreamHandlers handlers)
      : connection_(std::move(connection)),
        handlers_(std::move(handlers)),
        resume_policy_(connection_->options().resume_seconds) {}

  ~Impl() { Cancel(); }

  const v1::StreamInfo& info() const { return info_; }

  absl::Status Open(const v1::StreamConfig& config) {
    format_ = config.input_format();
    RETURN_IF_ERROR(CheckCounts(config.inline_filter()));
    ASSIGN_OR_RETURN(info_, StartCall(*connection_, config));
    if (connection_->options().resume_seconds > 0) replay_.emplace(config, info_);
    if (IsOnThisMachine(connection_->options().address)) throttle_.emplace(config, info_);
    reader_ = std::jthread([this] {
      RunReader();
      if (throttle_) throttle_->Lift();
    });
    return absl::OkStatus();
  }

  absl::Status Write(std::span<const std::byte> bytes) {
    do {
      const auto chunk = bytes.first(std::min(bytes.size(), kMaxChunkBytes));
      bytes = bytes.subspan(chunk.size());
      if (throttle_) throttle_->Admit(std::ssize(chunk));
      RETURN_IF_ERROR(Send([&] {
        if (replay_ && !chunk.empty()) {
          const std::lock_guard lock(mutex_);
          replay_->AddInput(chunk);
          return true;
        }
        request_.mutable_samples()->assign(reinterpret_cast<const char*>(chunk.data()),
                                           chunk.size());
        return call_->messages->Write(request_);
      }));
    } while (!bytes.empty());
    return absl::OkStatus();
  }

  absl::Status WriteAs(v1::SampleFormat format, std::span<const std::byte> bytes) {
    RETURN_IF_ERROR(CheckFormat(format, format_));
    return Write(bytes);
  }

  absl::Status Switch(const v1::FilterSwitch& filter_switch) {
    return Send([&] {
      if (replay_) {
        const std::lock_guard lock(mutex_);
        replay_->AddSwitch(filter_switch);
        return true;
      }
      *request_.mutable_filter_switch() = filter_switch;
      return call_->messages->Write(request_);
    });
  }

  absl::StatusOr<v1::StreamSummary> Finish() {
    if (const std::lock_guard lock(call_mutex_); !end_status_) {
      has_input_ended_ = true;
      SendBacklog();
    }
    if (reader_.joinable()) reader_.join();
    RETURN_IF_ERROR(*end_status_);
    if (!summary_) return OutOfOrder();
    return *summary_;
  }

  void Cancel() {
    const std::lock_guard lock(mutex_);
    is_cancelled_ = true;
    if (call_ != nullptr) call_->context.TryCancel();
    cancelled_.notify_all();
  }

 private:
  // `submit` writes a request or adds it to the backlog, and says whether that worked. This returns
  // once some call has taken the backlog, which bounds it.
  template <typename Submit>
  absl::Status Send(Submit submit) {
    std::unique_lock lock(call_mutex_);
    for (bool is_submitted = !end_status_ && submit(); !end_status_; is_submitted = true) {
      if (is_submitted && SendBacklog()) return absl::OkStatus();
      call_changed_.wait(lock,
                         [this, lost = call_count_] { return end_status_ || call_count_ != lost; });
    }
    RETURN_IF_ERROR(*end_status_);
    return absl::FailedPreconditionError("the stream has finished");
  }

  // False if the call has ended. Needs call_mutex_.
  bool SendBacklog() {
    const auto next = [this] {
      const std::lock_guard lock(mutex_);
      return replay_->Next(request_);
    };
    while (replay_ && next()) {
      if (!call_->messages->Write(request_)) return false;
    }
    if (!has_input_ended_ || std::exchange(call_->is_half_closed, true)) return true;
    return call_->messages->WritesDone();
  }

  // Needs call_mutex_ once the reader runs.
  absl::StatusOr<v1::StreamInfo> StartCall(const Connection& connection,
                                           const v1::StreamConfig& config) {
    {
      const std::lock_guard lock(mutex_);
      if (is_cancelled_) return Cancelled();
      call_ = std::make_unique<Call>();
    }
    RETURN_IF_ERROR(connection.Authorize(call_->context));
    call_->messages = v1::ConvolutionService::Stub(connection.channel()).Convolve(&call_->context);
    v1::ConvolveResponse response;
    if (!call_->WriteConfig(config) || !call_->messages->Read(&response)) {
      RETURN_IF_ERROR(call_->Finish());
      return OutOfOrder();
    }
    const absl::Status status =
        response.has_info() ? CheckUnderstood(config, response.info()) : OutOfOrder();
    if (status.ok()) return response.info();
    call_->context.TryCancel();
    call_->Finish().IgnoreError();
    return status;
  }

  void RunReader() {
    std::jthread replayer;
    while (true) {
      const absl::Status handled = DeliverAll();
      if (!handled.ok()) Cancel();
      replayer = {};
      const std::lock_guard lock(call_mutex_);
      const absl::Status ended = call_->Finish();
      end_status_ = handled.ok() ? Recover(ended) : handled;
      ++call_count_;
      call_changed_.notify_all();
      if (end_status_) return;
      replayer = std::jthread([this] {
        const std::lock_guard replay_lock(call_mutex_);
        SendBacklog();
      });
    }
  }

  // Gives how the stream ends, or nothing if it goes on in a new call. Needs call_mutex_.
  std::optional<absl::Status> Recover(const absl::Status& ended) {
    if (!replay_ || ended.ok()) return ended;
    if (!resume_policy_.ShouldResume(ended)) return ExplainEnd(ended, replay_->call_start());
    if (summary_) return absl::OkStatus();
    const absl::Status resumed = Resume(ended);
    if (!resumed.ok()) return resumed;
    const absl::Status handled = Invoke(handlers_.on_resume, ended);
    if (handled.ok()) return std::nullopt;
    Cancel();
    call_->Finish().IgnoreError();
    return handled;
  }

  absl::Status Resume(absl::Status failure) {
    do {
      const std::optional<ResumePolicy::Clock::duration> pause = resume_policy_.NextPause();
      if (!pause) return ExplainLoss(failure, connection_->options().resume_seconds);
      std::unique_lock lock(mutex_);
      if (cancelled_.wait_for(lock, *pause, [this] { return is_cancelled_; })) return Cancelled();
      const v1::StreamConfig config = replay_->Rewind();
      lock.unlock();
      // A new connection, because a balancer may have tied the old one to a server that is leaving.
      failure = StartCall(Connection(connection_->options()), config).status();
    } while (ResumePolicy::ShouldReopen(failure));
    resume_policy_.NoteOpen();
    return ExplainRefusal(failure);
  }

  absl::Status DeliverAll() {
    for (v1::ConvolveResponse response; call_->messages->Read(&response);) {
      RETURN_IF_ERROR(Deliver(response));
    }
    return absl::OkStatus();
  }

  absl::Status Deliver(const v1::ConvolveResponse& response) {
    std::unique_lock lock(mutex_);
    if (response.has_samples()) {
      const Samples samples = {std::as_bytes(std::span(response.samples()))};
      if (replay_) replay_->NoteSamples(samples.bytes);
      lock.unlock();
      resume_policy_.NoteOutput();
      if (throttle_) throttle_->NoteOutput(std::ssize(samples.bytes));
      return Invoke(handlers_.on_samples, samples);
    }
    if (response.has_info()) {
      const std::optional<v1::StreamInfo> info =
          replay_ ? replay_->NoteSwitch(response.info()) : response.info();
      lock.unlock();
      return info ? Invoke(handlers_.on_switch, *info) : absl::OkStatus();
    }
    if (response.has_summary()) {
      summary_ = replay_ ? replay_->NoteSummary(response.summary()) : response.summary();
    }
    return absl::OkStatus();
  }

  const std::shared_ptr<const Connection> connection_;
  const StreamHandlers handlers_;
  v1::SampleFormat format_ = v1::SAMPLE_FORMAT_F32;
  v1::StreamInfo info_;
  std::optional<Throttle> throttle_;

  // Held while writing, and while the reader changes the call. It comes before mutex_.
  std::mutex call_mutex_;
  std::condition_variable call_changed_;
  int64_t call_count_ = 0;
  v1::ConvolveRequest request_;
  bool has_input_ended_ = false;
  std::optional<absl::Status> end_status_;

  // Never held while waiting for the network.
  std::mutex mutex_;
  std::condition_variable cancelled_;
  bool is_cancelled_ = false;
  std::optional<Replay> replay_;
  std::unique_ptr<Call> call_;  // Changing it takes both mutexes.

  // These are the reader's until it has been joined.
  ResumePolicy resume_policy_;
  std::optional<v1::StreamSummary> summary_;
  std::jthread reader_;
};

absl::StatusOr<Stream> Client::OpenStream(const v1::StreamConfig& config,
                                          StreamHandlers handlers) const {
  auto impl = std::make_unique<Stream::Impl>(connection_, std::move(handlers));
  const absl::Status status = impl->Open(config);
  if (absl::IsInvalidArgument(status) && config.has_inline_filter() &&
      RefusesAllInlineFilters(*connection_)) {
    return ServerTooOld("for inline filters");
  }
  RETURN_IF_ERROR(status);
  return Stream(std::move(impl));
}

Stream::Stream(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Stream::Stream(Stream&& other) noexcept = default;
Stream& Stream::operator=(Stream&& other) noexcept = default;
Stream::~Stream() = default;

const v1::StreamInfo& Stream::info() const { return impl_->info(); }

absl::Status Stream::Write(std::span<const std::byte> bytes) { return impl_->Write(bytes); }

absl::Status Stream::Write(std::span<const float> samples) {
  return impl_->WriteAs(v1::SAMPLE_FORMAT_F32, std::as_bytes(samples));
}

absl::Status Stream::Write(std::span<const double> samples) {
  return impl_->WriteAs(v1::SAMPLE_FORMAT_F64, std::as_bytes(samples));
}

absl::Status Stream::Write(std::span<const int16_t> samples) {
  return impl_->WriteAs(v1::SAMPLE_FORMAT_S16, std::as_bytes(samples));
}

absl::Status Stream::Write(std::span<const int32_t> samples) {
  return impl_->WriteAs(v1::SAMPLE_FORMAT_S32, std::as_bytes(samples));
}

absl::Status Stream::Switch(const std::string& filter, std::optional<int64_t> fade_frames) {
  return impl_->Switch(MakeSwitch(filter, fade_frames));
}

absl::StatusOr<v1::StreamSummary> Stream::Finish() { return impl_->Finish(); }

void Stream::Cancel() { impl_->Cancel(); }

}  // namespace faltung
