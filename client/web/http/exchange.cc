#include "client/web/http/exchange.h"

#include <absl/strings/match.h>

#include <boost/beast/http/read.hpp>
#include <boost/beast/http/write.hpp>
#include <nlohmann/json.hpp>
#include <vector>

#include "client/common/errors.h"
#include "client/web/http/errors.h"

namespace faltung::web {
namespace {

absl::Status BodyTooLarge(int64_t max_bytes) {
  return TooLarge(fmt::format("the body has more than the {} bytes that are allowed", max_bytes));
}

}  // namespace

absl::Status Exchange::ReadHeader() {
  parser_.header_limit(kMaxHeaderBytes);
  parser_.body_limit(UINT64_MAX);
  socket_.ExpectInput(limits_.timeout_seconds);
  boost::system::error_code error;
  RETURN_IF_ERROR(socket_.Run([&] { http::read_header(socket_, unread_, parser_, error); }));
  if (error == http::error::header_limit)
    return TooLarge(
        fmt::format("the URL and the headers have more than {} bytes", kMaxHeaderBytes));
  if (error) return BadInput("the request is not HTTP: {}", error.message());
  // Beast would take such a request for one without a body, and the body for the next request.
  if (request().count(http::field::transfer_encoding) > 0 && !parser_.chunked())
    return BadInput("the only Transfer-Encoding is chunked");
  keeps_alive_ = parser_.keep_alive();
  return absl::OkStatus();
}

absl::Status Exchange::CheckBodySize(int64_t max_bytes) const {
  const bool fits = parser_.content_length().value_or(0) <= static_cast<uint64_t>(max_bytes);
  return fits ? absl::OkStatus() : BodyTooLarge(max_bytes);
}

absl::Status Exchange::ReadBody(int64_t max_bytes,
                                absl::FunctionRef<absl::Status(std::string_view)> take) {
  RETURN_IF_ERROR(CheckBodySize(max_bytes));
  if (absl::EqualsIgnoreCase(header("Expect"), "100-continue"))
    RETURN_IF_ERROR(socket_.Run([&] { socket_.Write("HTTP/1.1 100 Continue\r\n\r\n"); }));
  socket_.ExpectInput(limits_.timeout_seconds);
  unread_.reserve(unread_.max_size());  // Beast reads as much at a time as there is room for.
  std::vector<char> piece(256 << 10);
  http::buffer_body::value_type& room = parser_.get().body();
  for (int64_t total = 0; !parser_.is_done();) {
    room = {piece.data(), piece.size()};
    boost::system::error_code error;
    RETURN_IF_ERROR(socket_.Run([&] { http::read(socket_, unread_, parser_, error); }));
    if (error && error != http::error::need_buffer)
      return BadInput("the body is malformed: {}", error.message());
    const std::string_view bytes(piece.data(), piece.size() - room.size);
    total += std::ssize(bytes);
    RETURN_IF_ERROR(total > max_bytes ? BodyTooLarge(max_bytes) : take(bytes));
  }
  return absl::OkStatus();
}

absl::Status Exchange::Respond(int http_status, std::string_view type, std::string_view body) {
  return Send(http_status, type, std::ssize(body), [&] { socket_.Write(body); });
}

absl::Status Exchange::RespondWithFile(std::string_view type, int file, int64_t size) {
  return Send(200, type, size, [&] { socket_.WriteFile(file, size); });
}

void Exchange::RespondWithError(const absl::Status& error) {
  if (has_responded_) return;
  const int http_status = HttpStatusOf(error);
  if (http_status == 429) response_.set(http::field::retry_after, "1");
  if (http_status == 401) response_.set(http::field::www_authenticate, "Bearer");
  const nlohmann::json body = {{"code", error.raw_code()}, {"message", MessageOf(error)}};
  Respond(http_status, "application/json", body.dump() + "\n").IgnoreError();
}

absl::Status Exchange::Send(int http_status, std::string_view type, int64_t size,
                            absl::FunctionRef<void()> write_body) {
  has_responded_ = true;
  keeps_alive_ = keeps_alive_ && parser_.is_done();
  response_.result(http_status);
  response_.keep_alive(keeps_alive_);
  if (http_status != 204) {
    response_.set(http::field::content_type, type);
    response_.content_length(size);
  }
  absl::Status status = socket_.Run([&] {
    http::write(socket_, response_);
    if (request().method() != http::verb::head) write_body();
  });
  keeps_alive_ = keeps_alive_ && status.ok();
  return status;
}

}  // namespace faltung::web
