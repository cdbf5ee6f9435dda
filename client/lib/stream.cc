#include "faltung/stream.h"

#include <algorithm>
#include <utility>

#include "client/lib/duplex.h"
#include "client/lib/old_servers.h"
#include "client/lib/status.h"
#include "client/lib/stream_driver.h"
#include "faltung/client.h"

namespace faltung {

// A stream goes over Convolve, which every server has.
class Stream::Impl : public Duplex<StreamDriver, StreamHandlers> {
 public:
  using Duplex::Duplex;

  absl::Status Write(std::optional<v1::SampleFormat> format, std::span<const std::byte> bytes) {
    if (format) RETURN_IF_ERROR(driver().CheckFormat(*format));
    do {
      const auto chunk = bytes.first(std::min(bytes.size(), kMaxChunkBytes));
      bytes = bytes.subspan(chunk.size());
      RETURN_IF_ERROR(Send([&](StreamDriver& driver) { driver.AddInput(chunk); }));
    } while (!bytes.empty());
    return absl::OkStatus();
  }
};

absl::StatusOr<Stream> Client::OpenStream(const v1::StreamConfig& config,
                                          StreamHandlers handlers) const {
  auto impl = std::make_unique<Stream::Impl>(connection_, config, std::move(handlers));
  RETURN_IF_ERROR(impl->driver().CheckConfig());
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

const v1::StreamInfo& Stream::info() const { return *impl_->driver().info(); }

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
  return impl_->Send([&](StreamDriver& driver) { driver.AddSwitch(filter, fade_frames); });
}

absl::StatusOr<v1::StreamSummary> Stream::Finish() { return impl_->Finish(); }

void Stream::Cancel() { impl_->Abort(Cancelled()); }

}  // namespace faltung
