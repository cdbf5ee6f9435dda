#include "faltung/stream.h"

#include <algorithm>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <utility>

#include "client/lib/address.h"
#include "client/lib/connection.h"
#include "client/lib/frames.h"
#include "client/lib/old_servers.h"
#include "client/lib/status.h"
#include "client/lib/stream_driver.h"
#include "faltung/client.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {

// Moves a StreamDriver's messages over Convolve, which every server has.
//
// The caller's thread writes. The reader thread starts each call and reads it. A third thread
// replays the recent input to a call that resumes, so that neither direction waits for the other.
class Stream::Impl {
 public:
  Impl(std::shared_ptr<const Connection> connection, const v1::StreamConfig& config,
       StreamHandlers handlers)
      : connection_(std::move(connection)),
        handlers_(std::move(handlers)),
        is_local_(IsOnThisMachine(connection_->options().address)),
        driver_(config, connection_->options().resume_seconds) {}

  ~Impl() { Abort(Cancelled()); }

  const v1::StreamInfo& info() const { return *driver_.info(); }

  absl::Status Open() {
    RETURN_IF_ERROR(driver_.CheckConfig());
    reader_ = std::jthread([this] { RunReader(); });
    Lock lock(mutex_);
    changed_.wait(lock, [this] { return result_ || opened_calls_ > 0; });
    return opened_calls_ > 0 ? absl::OkStatus() : result_->status();
  }

  absl::Status Write(std::optional<v1::SampleFormat> format, std::span<const std::byte> bytes) {
    if (format) RETURN_IF_ERROR(driver_.CheckFormat(*format));
    do {
      const auto chunk = bytes.first(std::min(bytes.size(), kMaxChunkBytes));
      bytes = bytes.subspan(chunk.size());
      Lock lock(mutex_);
      changed_.wait(lock, [this] { return result_ || !IsFarAheadOfOutput(); });
      input_bytes_ += std::ssize(chunk);
      if (!result_) driver_.AddInput(chunk);
      RETURN_IF_ERROR(SendInSomeCall(std::move(lock)));
    } while (!bytes.empty());
    return absl::OkStatus();
  }

  absl::Status Switch(const std::string& filter, std::optional<int64_t> fade_frames) {
    Lock lock(mutex_);
    if (!result_) driver_.AddSwitch(filter, fade_frames);
    return SendInSomeCall(std::move(lock));
  }

  absl::StatusOr<v1::StreamSummary> Finish() {
    Lock lock(mutex_);
    driver_.EndInput();
    SendInSomeCall(std::move(lock)).IgnoreError();
    if (reader_.joinable()) reader_.join();
    return *result_;
  }

  // Makes the stream end with this error.
  void Abort(const absl::Status& error) {
    const Lock lock(mutex_);
    abort_.Update(error);
    if (context_ != nullptr) context_->TryCancel();
    changed_.notify_all();
  }

 private:
  using Lock = std::unique_lock<std::mutex>;
  using Call = grpc::ClientReaderWriter<v1::ConvolveRequest, v1::ConvolveResponse>;

  // Flow control alone lets tens of megabytes queue up, which leave the caches before the server
  // gets to them. Without a network in between, a little is enough to keep the server busy.
  bool IsFarAheadOfOutput() const {
    constexpr int64_t kMaxUnansweredBytes = 2 << 20;
    if (!is_local_) return false;
    const v1::StreamConfig& config = driver_.config();
    const int64_t output_frames = output_bytes_ / OutputFrameBytes(config, info());
    // Frames that a server may drop or hold back count as answered, so the writer only ever waits
    // for output that is due.
    const int64_t answered =
        NewestInputFor(output_frames, config, info()) + config.framing().window_size();
    const int64_t frame_bytes = InputFrameBytes(config);
    return input_bytes_ / frame_bytes - answered > kMaxUnansweredBytes / frame_bytes;
  }

  // Returns once a call has taken all that the driver has to send, or the stream has ended.
  absl::Status SendInSomeCall(Lock lock) {
    while (!result_) {
      const int64_t opened_calls = opened_calls_;
      lock.unlock();
      if (SendInOpenCall()) return absl::OkStatus();
      lock.lock();
      changed_.wait(lock, [&] { return result_ || opened_calls_ != opened_calls; });
    }
    RETURN_IF_ERROR(result_->status());
    return absl::FailedPreconditionError("the stream has finished");
  }

  // Returns false if no call is open, or if the call ends before it has taken everything.
  bool SendInOpenCall() {
    const Lock write_lock(write_mutex_);
    while (open_call_ != nullptr) {
      Lock lock(mutex_);
      const StreamDriver::Step step = driver_.Next(request_);
      lock.unlock();
      if (step == StreamDriver::Step::kNothing) return true;
      if (step == StreamDriver::Step::kEndOfInput) return open_call_->WritesDone();
      if (!open_call_->Write(request_)) break;
    }
    return false;
  }

  void SetOpenCall(Call* call) {
    const Lock write_lock(write_mutex_);
    const Lock lock(mutex_);
    open_call_ = call;
    if (call != nullptr) ++opened_calls_;
    changed_.notify_all();
  }

  void RunReader() {
    absl::StatusOr<v1::StreamSummary> result = RunCalls();
    if (!result.ok() && driver_.info()) Invoke(handlers_.on_error, result.status()).IgnoreError();
    const Lock lock(mutex_);
    result_ = std::move(result);
    changed_.notify_all();
  }

  absl::StatusOr<v1::StreamSummary> RunCalls() {
    absl::Status first_failure;
    for (Connection connection = *connection_;;) {
      const Failure end = RunCall(connection);
      Lock lock(mutex_);
      RETURN_IF_ERROR(abort_);
      if (summary_) return *summary_;
      ASSIGN_OR_RETURN(const Retry retry, driver_.Fail(end));
      if (opened_calls_ == 0 && !connection.options().retries_opening) {
        // Trying the other endpoints after a refusal takes no waiting.
        first_failure.Update(end.status);
        if (retry.endpoint.empty()) return first_failure;
      }
      if (changed_.wait_until(lock, retry.time, [this] { return !abort_.ok(); })) return abort_;
      connection = connection.Reconnect(retry.endpoint);
    }
  }

  // The result matters only if the call has ended without a summary.
  Failure RunCall(const Connection& connection) {
    grpc::ClientContext context;
    if (absl::Status status = connection.Authorize(context); !status.ok()) return {status};
    Lock lock(mutex_);
    context_ = &context;
    if (!abort_.ok()) context.TryCancel();
    std::deque<v1::ConvolveRequest> opening = driver_.StartCall();
    lock.unlock();

    const auto call = v1::ConvolutionService::Stub(connection.channel()).Convolve(&context);
    while (!opening.empty() && call->Write(opening.front())) opening.pop_front();
    ReadResponses(*call);
    const grpc::Status status = call->Finish();

    lock.lock();
    context_ = nullptr;
    lock.unlock();
    return connection.FailureOf(status, context);
  }

  void ReadResponses(Call& call) {
    std::jthread replayer;
    for (v1::ConvolveResponse response; call.Read(&response);) {
      const absl::StatusOr<StreamEvent> event = Take(response);
      if (const absl::Status status = event.ok() ? Dispatch(*event, handlers_) : event.status();
          !status.ok()) {
        Abort(status);
        continue;
      }
      if (event->opened || event->resumed) SetOpenCall(&call);
      if (event->resumed) replayer = std::jthread([this] { SendInOpenCall(); });
      if (event->finished) summary_ = event->finished;
    }
    SetOpenCall(nullptr);
  }

  absl::StatusOr<StreamEvent> Take(const v1::ConvolveResponse& response) {
    const Lock lock(mutex_);
    RETURN_IF_ERROR(abort_);
    output_bytes_ += std::ssize(response.samples());
    changed_.notify_all();
    return driver_.Take(response);
  }

  const std::shared_ptr<const Connection> connection_;
  const StreamHandlers handlers_;
  const bool is_local_;

  // Held while a request is written, and locked before mutex_. Guards the two members below.
  std::mutex write_mutex_;
  Call* open_call_ = nullptr;  // The current call, from its info to its last response.
  v1::ConvolveRequest request_;

  // Never held while waiting for the network. Guards the members below, up to result_.
  std::mutex mutex_;
  std::condition_variable changed_;
  StreamDriver driver_;
  grpc::ClientContext* context_ = nullptr;  // That of the current call, if there is one.
  int64_t opened_calls_ = 0;
  int64_t input_bytes_ = 0;
  int64_t output_bytes_ = 0;
  absl::Status abort_;  // The first error that Abort was given.
  std::optional<absl::StatusOr<v1::StreamSummary>> result_;  // Set when the reader ends.

  std::optional<v1::StreamSummary> summary_;  // Only the reader uses this.
  std::jthread reader_;
};

absl::StatusOr<Stream> Client::OpenStream(const v1::StreamConfig& config,
                                          StreamHandlers handlers) const {
  auto impl = std::make_unique<Stream::Impl>(connection_, config, std::move(handlers));
  const absl::Status status = impl->Open();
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

absl::Status Stream::Write(std::span<const std::byte> bytes) {
  return impl_->Write(std::nullopt, bytes);
}

absl::Status Stream::Write(std::span<const float> samples) {
  return impl_->Write(v1::SAMPLE_FORMAT_F32, std::as_bytes(samples));
}

absl::Status Stream::Write(std::span<const double> samples) {
  return impl_->Write(v1::SAMPLE_FORMAT_F64, std::as_bytes(samples));
}

absl::Status Stream::Write(std::span<const int16_t> samples) {
  return impl_->Write(v1::SAMPLE_FORMAT_S16, std::as_bytes(samples));
}

absl::Status Stream::Write(std::span<const int32_t> samples) {
  return impl_->Write(v1::SAMPLE_FORMAT_S32, std::as_bytes(samples));
}

absl::Status Stream::Switch(const std::string& filter, std::optional<int64_t> fade_frames) {
  return impl_->Switch(filter, fade_frames);
}

absl::StatusOr<v1::StreamSummary> Stream::Finish() { return impl_->Finish(); }

void Stream::Cancel() { impl_->Abort(Cancelled()); }

}  // namespace faltung
