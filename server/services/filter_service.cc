#include "server/services/filter_service.h"

#include <algorithm>
#include <optional>
#include <span>
#include <utility>

#include "faltung/v1/faltung.pb.h"
#include "server/base/errors.h"
#include "server/registry/filter_builder.h"
#include "server/services/proto_conversion.h"
#include "server/services/wire.h"

namespace faltung::services {
namespace {

// Leaves room for the Filter in the first message.
constexpr size_t kValuesPerDownload = (rpc::kMaxResponseBytes - 4096) / sizeof(double);

// Parses a request that names a filter, and notes the name for the log.
template <typename Request>
absl::StatusOr<Request> ParseNamed(rpc::Call& call) {
  Request request;
  RETURN_IF_ERROR(Parse(call.request(), request));
  call.notes().NoteFilter(request.name());
  return request;
}

// A filter on its way in, in one message or in several.
class Registration {
 public:
  explicit Registration(registry::Registry& registry) : registry_(registry) {}

  absl::Status Add(const v1::RegisterFilterRequest& request) {
    if (builder_) {
      RETURN_IF_ERROR(CheckUnchanged(request));
    } else {
      fields_ = FromProto(request);
      replace_ = request.replace();
      ASSIGN_OR_RETURN(builder_, registry_.StartFilter(fields_));
    }
    return builder_->Append({request.taps().data(), static_cast<size_t>(request.taps_size())});
  }

  bool states_tap_count() const { return fields_.tap_count > 0; }

  absl::StatusOr<v1::Filter> Commit() {
    if (!builder_) return Invalid("the upload is empty; its first message describes the filter");
    ASSIGN_OR_RETURN(registry::Filter filter, std::move(*builder_).Finish());
    const auto if_taken = replace_ ? store::IfTaken::kReplace : store::IfTaken::kRefuse;
    ASSIGN_OR_RETURN(const store::FilterInfo info, registry_.Register(std::move(filter), if_taken));
    return ToProto(info);
  }

 private:
  absl::Status CheckUnchanged(const v1::RegisterFilterRequest& later) const {
    const auto differs = [](const auto& value, const auto& first) {
      return value != std::decay_t<decltype(value)>{} && value != first;
    };
    const std::initializer_list<std::pair<const char*, bool>> changes = {
        {"name", differs(later.name(), fields_.name)},
        {"channel_count", differs(later.channel_count(), std::max(1, fields_.channel_count))},
        {"input_count", differs(later.input_count(), fields_.input_count)},
        {"tap_count", differs(later.tap_count(), fields_.tap_count)},
        {"sample_rate_hz", differs(later.sample_rate_hz(), fields_.sample_rate_hz)},
        {"description", differs(later.description(), fields_.description)},
        {"replace", differs(later.replace(), replace_)}};
    for (const auto& [field, is_changed] : changes) {
      if (is_changed) {
        return Invalid("a later message of the upload changes {}; set it in the first", field);
      }
    }
    return absl::OkStatus();
  }

  registry::Registry& registry_;
  store::FilterInfo fields_;
  bool replace_ = false;
  std::optional<registry::FilterBuilder> builder_;
};

}  // namespace

template <typename Answer>
rpc::Task FilterService::Respond(rpc::Call& call, Answer answer) {
  CO_RETURN_IF_ERROR(call.ReserveForRequest(rpc::kParsedCopies));
  grpc::ByteBuffer response;
  CO_RETURN_IF_ERROR(co_await call.RunOn(pool_, [&] {
    ASSIGN_OR_RETURN(const auto message, answer());
    Reservation memory;
    if (const auto size = static_cast<int64_t>(message.ByteSizeLong());
        size > rpc::kSmallMessageBytes) {
      ASSIGN_OR_RETURN(memory, call.message_budget().Reserve(size, "the response"));
    }
    response = Serialize(message, std::move(memory));
    return absl::OkStatus();
  }));
  co_return co_await call.Write(response);
}

rpc::Task FilterService::RegisterFilter(rpc::Call& call) {
  return Respond(call, [this, &call]() -> absl::StatusOr<v1::Filter> {
    Registration registration(registry_);
    ASSIGN_OR_RETURN(const auto request, ParseNamed<v1::RegisterFilterRequest>(call));
    RETURN_IF_ERROR(registration.Add(request));
    return registration.Commit();
  });
}

rpc::Task FilterService::UploadFilter(rpc::Call& call) {
  Registration registration(registry_);
  const auto add = [&] {
    ASSIGN_OR_RETURN(const auto request, ParseNamed<v1::RegisterFilterRequest>(call));
    RETURN_IF_ERROR(registration.Add(request));
    if (registration.states_tap_count()) return absl::OkStatus();
    return Invalid("tap_count is 0; the first message of an upload must state it");
  };
  while (co_await call.Read()) {
    CO_RETURN_IF_ERROR(call.ReserveForRequest(rpc::kParsedCopies));
    CO_RETURN_IF_ERROR(co_await call.RunOn(pool_, add));
    call.ReleaseRequest();
  }
  const bool was_half_closed = co_await call.SendHeaders();
  if (!was_half_closed) co_return call.ClientIsGone();
  co_return co_await Respond(call, [&] { return registration.Commit(); });
}

rpc::Task FilterService::GetFilter(rpc::Call& call) {
  return Respond(call, [this, &call]() -> absl::StatusOr<v1::Filter> {
    ASSIGN_OR_RETURN(const auto request, ParseNamed<v1::GetFilterRequest>(call));
    ASSIGN_OR_RETURN(const store::FilterInfo info, registry_.Find(request.name()));
    return ToProto(info);
  });
}

rpc::Task FilterService::DownloadFilter(rpc::Call& call) {
  CO_RETURN_IF_ERROR(call.ReserveForRequest(rpc::kParsedCopies));
  registry::LoadedFilter filter;
  CO_RETURN_IF_ERROR(co_await call.RunOn(pool_, [&] {
    ASSIGN_OR_RETURN(const auto request, ParseNamed<v1::DownloadFilterRequest>(call));
    ASSIGN_OR_RETURN(filter, registry_.Load(request.name()));
    return absl::OkStatus();
  }));
  const std::span<const double> values = filter.taps->values;
  for (size_t sent = 0; sent < values.size(); sent += kValuesPerDownload) {
    CO_RETURN_IF_ERROR(co_await Respond(call, [&]() -> absl::StatusOr<v1::DownloadFilterResponse> {
      v1::DownloadFilterResponse response;
      if (sent == 0) *response.mutable_filter() = ToProto(filter.info);
      const auto part = values.subspan(sent, std::min(kValuesPerDownload, values.size() - sent));
      response.mutable_taps()->Add(part.begin(), part.end());
      return response;
    }));
  }
  co_return absl::OkStatus();
}

rpc::Task FilterService::ListFilters(rpc::Call& call) {
  return Respond(call, [this, &call]() -> absl::StatusOr<v1::ListFiltersResponse> {
    v1::ListFiltersRequest request;
    RETURN_IF_ERROR(Parse(call.request(), request));
    ASSIGN_OR_RETURN(const registry::FilterPage page,
                     registry_.List(request.page_size(), request.page_token()));
    v1::ListFiltersResponse response;
    for (const store::FilterInfo& info : page.filters) *response.add_filters() = ToProto(info);
    response.set_next_page_token(page.next_page_token);
    return response;
  });
}

rpc::Task FilterService::DeleteFilter(rpc::Call& call) {
  return Respond(call, [this, &call]() -> absl::StatusOr<google::protobuf::Empty> {
    ASSIGN_OR_RETURN(const auto request, ParseNamed<v1::DeleteFilterRequest>(call));
    RETURN_IF_ERROR(registry_.Delete(request.name()));
    return google::protobuf::Empty();
  });
}

rpc::Task FilterService::GetFilterLimits(rpc::Call& call) {
  return Respond(call, [this, &call]() -> absl::StatusOr<v1::FilterLimits> {
    v1::GetFilterLimitsRequest request;
    RETURN_IF_ERROR(Parse(call.request(), request));
    v1::FilterLimits limits;
    limits.set_max_tap_count(registry_.limits().max_taps);
    limits.set_max_value_count(registry_.limits().max_values);
    return limits;
  });
}

}  // namespace faltung::services
