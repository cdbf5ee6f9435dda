#include "server/services/filter_service.h"

#include <algorithm>
#include <optional>
#include <span>
#include <utility>

#include "faltung/v1/faltung.pb.h"
#include "server/base/errors.h"
#include "server/filter/builder.h"
#include "server/wire/messages.h"
#include "server/wire/proto_conversion.h"

namespace faltung::services {
namespace {

// Leaves room for the Filter in the first message.
constexpr size_t kBytesPerDownload = rpc::kMaxResponseBytes - 4096;
constexpr size_t kValuesPerDownload = kBytesPerDownload / sizeof(double);
constexpr size_t kDirectionBytes = 20;
constexpr size_t kDirectionsPerDownload = kBytesPerDownload / kDirectionBytes;

// Parses the call's request on the pool, and gives it to `use` there.
template <typename Request, typename Use>
Task<> WithRequest(rpc::Call& call, WorkerPool& pool, const Use& use) {
  CO_ASSIGN_OR_RETURN(const Reservation memory, co_await call.ReserveToParse());
  co_return co_await call.strand().RunOn(pool, [&] {
    Request request;
    RETURN_IF_ERROR(wire::Parse(call.request(), request));
    if constexpr (requires { request.name(); }) call.notes().NoteFilter(request.name());
    return use(request);
  });
}

// For a request whose only text is a name.
template <typename Request>
Task<Request> ReadNamed(rpc::Call& call, WorkerPool& pool) {
  Request named;
  CO_RETURN_IF_ERROR(co_await WithRequest<Request>(call, pool, [&](const Request& request) {
    RETURN_IF_ERROR(catalog::CheckName(request.name()));
    named = request;
    named.DiscardUnknownFields();
    return absl::OkStatus();
  }));
  co_return named;
}

// Removes up to `count` values from the start, and gives them.
std::span<const double> TakeFirst(std::span<const double>& values, size_t count) {
  const auto first = values.first(std::min(count, values.size()));
  values = values.subspan(first.size());
  return first;
}

// For a message that is always small.
Task<> Respond(rpc::Call& call, const google::protobuf::Message& message) {
  grpc::ByteBuffer response = wire::Serialize(message);
  co_return co_await call.Write(response);
}

Task<grpc::ByteBuffer> MakePage(rpc::Call& call, catalog::Catalog& catalog) {
  v1::ListFiltersRequest request;
  CO_RETURN_IF_ERROR(wire::Parse(call.request(), request));
  CO_ASSIGN_OR_RETURN(const catalog::FilterPage page,
                      co_await catalog.List(
                          request.page_size(), request.page_token(),
                          request.with_banks() ? store::Banks::kInclude : store::Banks::kLeaveOut));
  v1::ListFiltersResponse response;
  for (const filter::FilterInfo& info : page.filters) *response.add_filters() = wire::ToProto(info);
  response.set_next_page_token(page.next_page_token);
  std::optional<Reservation> memory =
      call.TryReserve(static_cast<int64_t>(response.ByteSizeLong()));
  if (!memory) co_return call.message_memory().Refusal();
  co_return wire::Serialize(response, *std::move(memory));
}

// A filter on its way in, in one message or in several.
class Registration {
 public:
  Registration(catalog::Catalog& catalog, const filter::FilterLimits& limits, Tenant& tenant)
      : catalog_(catalog), limits_(limits), tenant_(tenant) {}

  absl::Status Add(const v1::RegisterFilterRequest& request) {
    if (builder_) {
      RETURN_IF_ERROR(CheckUnchanged(request));
    } else {
      fields_ = wire::FromProto(request);
      replace_ = request.replace();
      RETURN_IF_ERROR(catalog::CheckName(fields_.name));
      ASSIGN_OR_RETURN(
          builder_, filter::FilterBuilder::Start(fields_, limits_, catalog_.cache(), {&tenant_}));
      for (const v1::Direction& direction : request.directions()) {
        RETURN_IF_ERROR(
            builder_->AddDirection(direction.azimuth_degrees(), direction.elevation_degrees()));
      }
    }
    return builder_->Append({request.taps().data(), static_cast<size_t>(request.taps_size())});
  }

  bool states_tap_count() const { return fields_.tap_count > 0; }

  Task<v1::Filter> Commit() {
    if (!builder_) co_return Invalid("the upload is empty; its first message describes the filter");
    CO_ASSIGN_OR_RETURN(filter::LoadedFilter filter,
                        std::move(*builder_).Finish(filter::Retention::kKeep));
    const auto if_taken = replace_ ? store::IfTaken::kReplace : store::IfTaken::kRefuse;
    CO_ASSIGN_OR_RETURN(const filter::FilterInfo info,
                        co_await catalog_.Register(std::move(filter), if_taken));
    co_return wire::ToProto(info);
  }

 private:
  bool HasSameDirections(const v1::RegisterFilterRequest& later) const {
    std::vector<double> angles;
    for (const v1::Direction& direction : later.directions()) {
      angles.insert(angles.end(), {direction.azimuth_degrees(), direction.elevation_degrees()});
    }
    return std::ranges::equal(angles, builder_->angles());
  }

  absl::Status CheckUnchanged(const v1::RegisterFilterRequest& later) const {
    const auto differs = [](const auto& value, const auto& first) {
      return value != std::decay_t<decltype(value)>{} && value != first;
    };
    const std::initializer_list<std::pair<const char*, bool>> changes = {
        {"name", differs(later.name(), fields_.name)},
        {"channel_count", differs(later.channel_count(), builder_->channel_count())},
        {"input_count", differs(later.input_count(), fields_.input_count)},
        {"tap_count", differs(later.tap_count(), fields_.tap_count)},
        {"sample_rate_hz", differs(later.sample_rate_hz(), fields_.sample_rate_hz)},
        {"description", differs(later.description(), fields_.description)},
        {"replace", differs(later.replace(), replace_)},
        {"directions", !later.directions().empty() && !HasSameDirections(later)}};
    for (const auto& [field, is_changed] : changes) {
      if (is_changed) {
        return Invalid("a later message of the upload changes {}; set it in the first", field);
      }
    }
    return absl::OkStatus();
  }

  catalog::Catalog& catalog_;
  const filter::FilterLimits& limits_;
  Tenant& tenant_;
  filter::FilterInfo fields_;
  bool replace_ = false;
  std::optional<filter::FilterBuilder> builder_;
};

}  // namespace

Task<> FilterService::RegisterFilter(rpc::Call& call) {
  Registration registration(catalog_, limits_, call.tenant());
  const auto add = [&](const v1::RegisterFilterRequest& request) {
    return registration.Add(request);
  };
  CO_RETURN_IF_ERROR(co_await WithRequest<v1::RegisterFilterRequest>(call, writing_, add));
  CO_ASSIGN_OR_RETURN(const v1::Filter filter,
                      co_await call.strand().RunOn(writing_, registration.Commit()));
  co_return co_await Respond(call, filter);
}

Task<> FilterService::UploadFilter(rpc::Call& call) {
  Registration registration(catalog_, limits_, call.tenant());
  const auto add = [&](const v1::RegisterFilterRequest& request) {
    RETURN_IF_ERROR(registration.Add(request));
    if (registration.states_tap_count()) return absl::OkStatus();
    return Invalid("tap_count is 0; the first message of an upload must state it");
  };
  while (co_await call.Read()) {
    CO_RETURN_IF_ERROR(co_await WithRequest<v1::RegisterFilterRequest>(call, writing_, add));
  }
  const bool was_half_closed = co_await call.SendHeaders();
  if (!was_half_closed) co_return call.ClientIsGone();
  CO_ASSIGN_OR_RETURN(const v1::Filter filter,
                      co_await call.strand().RunOn(writing_, registration.Commit()));
  co_return co_await Respond(call, filter);
}

Task<> FilterService::DeleteFilter(rpc::Call& call) {
  CO_ASSIGN_OR_RETURN(const auto request,
                      co_await ReadNamed<v1::DeleteFilterRequest>(call, writing_));
  CO_RETURN_IF_ERROR(co_await call.strand().RunOn(writing_, catalog_.Delete(request.name())));
  co_return co_await Respond(call, google::protobuf::Empty::default_instance());
}

Task<> FilterService::GetFilter(rpc::Call& call) {
  CO_ASSIGN_OR_RETURN(const auto request, co_await ReadNamed<v1::GetFilterRequest>(call, reading_));
  CO_ASSIGN_OR_RETURN(const filter::FilterInfo info,
                      co_await call.strand().RunOn(reading_, catalog_.Find(request.name())));
  const v1::Filter filter = wire::ToProto(info);
  co_return co_await Respond(call, filter);
}

Task<> FilterService::DownloadFilter(rpc::Call& call) {
  CO_ASSIGN_OR_RETURN(const auto request,
                      co_await ReadNamed<v1::DownloadFilterRequest>(call, reading_));
  const Payer payer = {&call.tenant()};
  CO_ASSIGN_OR_RETURN(const filter::LoadedFilter filter,
                      co_await call.strand().RunOn(reading_, catalog_.Load(request.name(), payer)));
  if (filter.info.is_bank() && !request.with_banks()) {
    co_return Error(absl::StatusCode::kFailedPrecondition,
                    "{} is a bank, which has directions; set with_banks, or use a newer client",
                    Quote(request.name()));
  }

  // The directions go first, in messages of their own.
  dsp::Bank rest = filter.AsBank();
  for (bool is_first = true; !rest.taps.empty(); is_first = false) {
    const auto angles = TakeFirst(rest.angles, 2 * kDirectionsPerDownload);
    const auto taps = TakeFirst(rest.taps, angles.empty() ? kValuesPerDownload : 0);
    const size_t bytes = angles.size() / 2 * kDirectionBytes + taps.size_bytes();
    CO_ASSIGN_OR_RETURN(Reservation memory,
                        co_await call.ReserveInTurn(static_cast<int64_t>(bytes)));
    grpc::ByteBuffer message;
    CO_RETURN_IF_ERROR(co_await call.strand().RunOn(reading_, [&] {
      v1::DownloadFilterResponse response;
      if (is_first) *response.mutable_filter() = wire::ToProto(filter.info);
      for (size_t i = 0; i < angles.size(); i += 2) {
        v1::Direction& direction = *response.add_directions();
        direction.set_azimuth_degrees(angles[i]);
        direction.set_elevation_degrees(angles[i + 1]);
      }
      response.mutable_taps()->Add(taps.begin(), taps.end());
      message = wire::Serialize(response, std::move(memory));
      return absl::OkStatus();
    }));
    CO_RETURN_IF_ERROR(co_await call.Write(message));
  }
  co_return absl::OkStatus();
}

Task<> FilterService::ListFilters(rpc::Call& call) {
  CO_ASSIGN_OR_RETURN(Reservation memory, co_await call.ReserveToParse());
  CO_ASSIGN_OR_RETURN(grpc::ByteBuffer message,
                      co_await call.strand().RunOn(reading_, MakePage(call, catalog_)));
  memory.ShrinkTo(0);
  co_return co_await call.Write(message);
}

Task<> FilterService::GetFilterLimits(rpc::Call& call) {
  CO_RETURN_IF_ERROR(co_await WithRequest<v1::GetFilterLimitsRequest>(
      call, reading_, [](const v1::GetFilterLimitsRequest&) { return absl::OkStatus(); }));
  v1::FilterLimits limits;
  limits.set_max_tap_count(limits_.max_taps);
  limits.set_max_value_count(limits_.max_values);
  limits.set_max_direction_count(wire::kMaxNestedMessages);
  co_return co_await Respond(call, limits);
}

}  // namespace faltung::services
