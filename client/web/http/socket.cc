#include "client/web/http/socket.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include <array>
#include <boost/system/system_error.hpp>
#include <span>
#include <utility>

#include "client/common/errors.h"
#include "client/web/http/errors.h"

namespace faltung::web {
namespace {

// Carries an error through Beast's code to Socket::Run.
struct Broken {
  absl::Status error;
};

absl::Status VisitorIsGone() { return absl::CancelledError("the connection has closed"); }

// Returns false at the deadline.
bool Poll(std::span<pollfd> watched, Clock::time_point deadline) {
  while (true) {
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now());
    if (left.count() <= 0) return false;
    if (poll(watched.data(), watched.size(), static_cast<int>(left.count())) > 0) return true;
  }
}

}  // namespace

Socket::Socket(int descriptor, SSL_CTX* tls, double timeout_seconds)
    : descriptor_(descriptor),
      alarm_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)),
      timeout_seconds_(timeout_seconds),
      tls_(tls != nullptr ? SSL_new(tls) : nullptr, SSL_free) {
  // The second option keeps megabytes for a stalled visitor out of the kernel.
  for (const auto& [option, value] : {std::pair(TCP_NODELAY, 1), {TCP_NOTSENT_LOWAT, 256 << 10}})
    setsockopt(descriptor, IPPROTO_TCP, option, &value, sizeof(value));
  if (!tls_) return;
  SSL_set_fd(tls_.get(), descriptor);
  SSL_set_accept_state(tls_.get());  // The first read makes the handshake.
}

Socket::~Socket() {
  close(alarm_);
  close(descriptor_);
}

Socket::executor_type Socket::get_executor() {
  static boost::asio::io_context never_run;
  return never_run.get_executor();
}

absl::Status Socket::Run(absl::FunctionRef<void()> transfer) {
  const std::lock_guard lock(mutex_);
  try {
    transfer();
    return absl::OkStatus();
  } catch (const Broken& broken) {
    return broken.error;
  } catch (const boost::system::system_error& error) {
    return BadInput("the request is malformed: {}", error.code().message());
  }
}

void Socket::ExpectInput(double patience_seconds) {
  patience_seconds_ = patience_seconds;
  input_deadline_ = SecondsFromNow(patience_seconds);
}

void Socket::Interrupt(const absl::Status& error) {
  const std::lock_guard lock(interruption_mutex_);
  interruption_.Update(error);
  eventfd_write(alarm_, 1);
}

absl::Status Socket::TakeInterruption() {
  const std::lock_guard lock(interruption_mutex_);
  if (eventfd_t count = 0; !interruption_.ok()) eventfd_read(alarm_, &count);
  return std::exchange(interruption_, absl::OkStatus());
}

absl::Status Socket::AwaitOther(int descriptor, Clock::time_point deadline) {
  std::array<pollfd, 3> watched = {
      {{descriptor_, POLLRDHUP}, {alarm_, POLLIN}, {descriptor, POLLIN}}};
  if (!Poll(watched, deadline)) return absl::DeadlineExceededError("the time is up");
  RETURN_IF_ERROR(TakeInterruption());
  return watched[0].revents == 0 ? absl::OkStatus() : VisitorIsGone();
}

void Socket::Linger() {
  constexpr double kSeconds = 5;
  if (tls_ && SSL_is_init_finished(tls_.get()) == 1) SSL_shutdown(tls_.get());
  tls_.reset();
  shutdown(descriptor_, SHUT_WR);
  ExpectInput(kSeconds);
  const Clock::time_point end = input_deadline_;
  gathered_.resize(kMaxGatheredBytes);
  Run([&] {
    while (Clock::now() < end) Read(gathered_.data(), gathered_.size());
  }).IgnoreError();
}

short Socket::EventAfter(ssize_t result, short usual) const {
  if (!tls_ && result < 0 && errno == EAGAIN) return usual;
  const int error = tls_ ? SSL_get_error(tls_.get(), static_cast<int>(result)) : 0;
  if (error == SSL_ERROR_WANT_READ) return POLLIN;
  if (error == SSL_ERROR_WANT_WRITE) return POLLOUT;
  ERR_clear_error();
  throw Broken{VisitorIsGone()};
}

size_t Socket::Read(void* out, size_t size) {
  constexpr std::chrono::microseconds kTimePerByte(1'000'000 / 4096);
  while (Clock::now() < input_deadline_) {
    if (absl::Status error = TakeInterruption(); !error.ok()) throw Broken{error};
    const ssize_t count =
        tls_ ? SSL_read(tls_.get(), out, static_cast<int>(size)) : read(descriptor_, out, size);
    if (count > 0) {
      input_deadline_ =
          std::min(input_deadline_ + count * kTimePerByte, SecondsFromNow(patience_seconds_));
      return count;
    }
    std::array<pollfd, 2> watched = {{{descriptor_, EventAfter(count, POLLIN)}, {alarm_, POLLIN}}};
    mutex_.unlock();
    Poll(watched, input_deadline_);
    mutex_.lock();
  }
  const std::string message =
      fmt::format("the gateway has waited {} seconds for its client to send", patience_seconds_);
  throw Broken{WithHttpStatus(408, absl::DeadlineExceededError(message))};
}

void Socket::AwaitRoom(short event) const {
  if (pollfd watched = {descriptor_, event}; Poll({&watched, 1}, SecondsFromNow(timeout_seconds_)))
    return;
  // Half a message may be out, so nothing else may follow.
  shutdown(descriptor_, SHUT_RDWR);
  throw Broken{VisitorIsGone()};
}

void Socket::Write(std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t count = tls_ ? SSL_write(tls_.get(), bytes.data(), static_cast<int>(bytes.size()))
                               : write(descriptor_, bytes.data(), bytes.size());
    if (count > 0) {
      bytes.remove_prefix(count);
    } else {
      AwaitRoom(EventAfter(count, POLLOUT));
    }
  }
}

void Socket::WriteFile(int file, int64_t size) {
  gathered_.resize(kMaxGatheredBytes);
  while (size > 0) {
    const ssize_t count = tls_ ? read(file, gathered_.data(), gathered_.size())
                               : sendfile(descriptor_, file, nullptr, size);
    if (count < 0 && errno == EAGAIN) {
      AwaitRoom(POLLOUT);
      continue;
    }
    if (count <= 0) throw Broken{VisitorIsGone()};
    if (tls_) Write({gathered_.data(), static_cast<size_t>(count)});
    size -= count;
  }
}

}  // namespace faltung::web
