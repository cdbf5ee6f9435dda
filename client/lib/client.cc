#include "faltung/client.h"

#include <absl/strings/str_cat.h>

#include <algorithm>
#include <iostream>
#include <utility>

#include "client/lib/address.h"
#include "client/lib/connection.h"
#include "client/lib/old_servers.h"
#include "client/lib/status.h"
#include "faltung/v1/faltung.grpc.pb.h"

namespace faltung {
namespace {

void WarnOfClearToken(const ClientOptions& options) {
  if (options.token.empty() || options.tls || IsOnThisMachine(options.address)) return;
  const std::string warning = "the token goes to " + options.address + " in the clear, without TLS";
  if (options.on_warning) {
    options.on_warning(warning);
  } else {
    std::cerr << "faltung: warning: " << warning << '\n';
  }
}

template <typename Request, typename Response>
absl::StatusOr<Response> CallUnary(const Client& client,
                                   grpc::Status (v1::FilterService::Stub::*method)(
                                       grpc::ClientContext*, const Request&, Response*),
                                   const Request& request) {
  grpc::ClientContext context;
  RETURN_IF_ERROR(client.Authorize(context));
  Response response;
  v1::FilterService::Stub stub(client.channel());
  RETURN_IF_ERROR(FromGrpc((stub.*method)(&context, request, &response)));
  return response;
}

template <typename Request>
Request Naming(const std::string& name) {
  Request request;
  request.set_name(name);
  return request;
}

// `request` has all fields but the taps.
absl::StatusOr<v1::Filter> Register(const Client& client, v1::RegisterFilterRequest request,
                                    std::span<const double> taps) {
  if (std::ssize(taps) <= kValuesPerMessage) {
    request.mutable_taps()->Add(taps.begin(), taps.end());
    return CallUnary(client, &v1::FilterService::Stub::RegisterFilter, request);
  }
  grpc::ClientContext context;
  RETURN_IF_ERROR(client.Authorize(context));
  v1::Filter filter;
  v1::FilterService::Stub stub(client.channel());
  const auto upload = stub.UploadFilter(&context, &filter);
  while (!taps.empty()) {
    const std::span<const double> part =
        taps.first(std::min<size_t>(taps.size(), kValuesPerMessage));
    request.mutable_taps()->Add(part.begin(), part.end());
    if (!upload->Write(request)) break;
    request.Clear();
    taps = taps.subspan(part.size());
  }
  upload->WritesDone();
  RETURN_IF_ERROR(FromGrpc(upload->Finish()));
  return filter;
}

template <typename T>
absl::StatusOr<std::vector<T>> ConvolveAs(v1::SampleFormat format, const Client& client,
                                          v1::StreamConfig config, std::span<const T> signal) {
  for (const v1::SampleFormat stated : {config.input_format(), config.output_format()}) {
    if (stated != v1::SAMPLE_FORMAT_UNSPECIFIED && stated != format) {
      return absl::InvalidArgumentError(
          absl::StrCat("the signal is ", v1::SampleFormat_Name(format), ", but the config states ",
                       v1::SampleFormat_Name(stated), "; use OpenStream to convert"));
    }
  }
  config.set_input_format(format);
  std::vector<T> output;
  const auto collect = [&](Samples samples) {
    output.insert(output.end(), samples.As<T>().begin(), samples.As<T>().end());
    return absl::OkStatus();
  };
  ASSIGN_OR_RETURN(Stream stream, client.OpenStream(config, {.on_samples = collect}));
  RETURN_IF_ERROR(stream.Write(signal));
  RETURN_IF_ERROR(stream.Finish().status());
  return output;
}

}  // namespace

Client::Client(const ClientOptions& options) : connection_(std::make_shared<Connection>(options)) {
  WarnOfClearToken(options);
}

Client Client::WithToken(const std::string& token) const {
  Client other = *this;
  other.connection_ = std::make_shared<Connection>(connection_->WithToken(token));
  WarnOfClearToken(other.connection_->options());
  return other;
}

const std::shared_ptr<grpc::Channel>& Client::channel() const { return connection_->channel(); }

absl::Status Client::Authorize(grpc::ClientContext& context) const {
  return connection_->Authorize(context);
}

absl::StatusOr<v1::Filter> Client::RegisterFilter(const std::string& name,
                                                  std::span<const double> taps,
                                                  const FilterOptions& options) const {
  auto request = Naming<v1::RegisterFilterRequest>(name);
  request.set_input_count(options.input_count);
  request.set_sample_rate_hz(options.sample_rate_hz);
  request.set_description(options.description);
  request.set_replace(options.replace);
  if (options.directions.empty()) {
    request.set_channel_count(options.channel_count);
    if (std::ssize(taps) > kValuesPerMessage) {
      request.set_tap_count(std::ssize(taps) / std::max(1, options.channel_count));
    }
    return Register(*this, request, taps);
  }

  // Without a channel_count, a server that knows no banks refuses even one of a single direction.
  request.mutable_directions()->Add(options.directions.begin(), options.directions.end());
  request.set_tap_count(
      std::max<int64_t>(1, std::ssize(taps) / 2 / std::ssize(options.directions)));
  absl::StatusOr<v1::Filter> bank = Register(*this, request, taps);
  if (!absl::IsInvalidArgument(bank.status())) return bank;
  const absl::StatusOr<v1::FilterLimits> limits = GetFilterLimits();
  return limits.ok() && limits->max_direction_count() == 0 ? ServerTooOld("for banks") : bank;
}

absl::StatusOr<v1::Filter> Client::GetFilter(const std::string& name) const {
  return CallUnary(*this, &v1::FilterService::Stub::GetFilter, Naming<v1::GetFilterRequest>(name));
}

absl::StatusOr<DownloadedFilter> Client::DownloadFilter(const std::string& name,
                                                        Banks banks) const {
  grpc::ClientContext context;
  RETURN_IF_ERROR(Authorize(context));
  v1::FilterService::Stub stub(channel());
  auto request = Naming<v1::DownloadFilterRequest>(name);
  request.set_with_banks(banks == Banks::kInclude);
  const auto download = stub.DownloadFilter(&context, request);
  DownloadedFilter result;
  for (v1::DownloadFilterResponse response; download->Read(&response);) {
    if (response.has_filter()) result.filter = response.filter();
    result.taps.insert(result.taps.end(), response.taps().begin(), response.taps().end());
    std::ranges::copy(response.directions(), std::back_inserter(result.directions));
  }
  RETURN_IF_ERROR(FromGrpc(download->Finish()));
  const v1::Filter& filter = result.filter;
  if (std::ssize(result.directions) != filter.direction_count() ||
      std::ssize(result.taps) !=
          filter.tap_count() * filter.channel_count() * std::max(1, filter.direction_count())) {
    return absl::DataLossError("the download does not have as many taps as its filter");
  }
  return result;
}

absl::StatusOr<std::vector<v1::Filter>> Client::ListFilters(Banks banks) const {
  std::vector<v1::Filter> filters;
  v1::ListFiltersRequest request;
  request.set_with_banks(banks == Banks::kInclude);
  do {
    ASSIGN_OR_RETURN(const v1::ListFiltersResponse page,
                     CallUnary(*this, &v1::FilterService::Stub::ListFilters, request));
    filters.insert(filters.end(), page.filters().begin(), page.filters().end());
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  return filters;
}

absl::Status Client::DeleteFilter(const std::string& name) const {
  return CallUnary(*this, &v1::FilterService::Stub::DeleteFilter,
                   Naming<v1::DeleteFilterRequest>(name))
      .status();
}

absl::StatusOr<v1::FilterLimits> Client::GetFilterLimits() const {
  return CallUnary(*this, &v1::FilterService::Stub::GetFilterLimits, v1::GetFilterLimitsRequest());
}

absl::StatusOr<std::vector<float>> Client::Convolve(const v1::StreamConfig& config,
                                                    std::span<const float> signal) const {
  return ConvolveAs(v1::SAMPLE_FORMAT_F32, *this, config, signal);
}

absl::StatusOr<std::vector<double>> Client::Convolve(const v1::StreamConfig& config,
                                                     std::span<const double> signal) const {
  return ConvolveAs(v1::SAMPLE_FORMAT_F64, *this, config, signal);
}

}  // namespace faltung
