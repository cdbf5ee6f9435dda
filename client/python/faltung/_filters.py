"""The calls that manage registered filters. Each blocks, and may be repeated if it fails."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from faltung._arrays import Array, Taps, channel_count, read_taps
from faltung._errors import Code, Error
from faltung._options import check_name, check_rate, check_text
from faltung._pool import FilterCalls
from faltung._replay import REQUEST_BYTES
from faltung._wire import bytes_of, field, read_fields
from faltung.v1 import faltung_pb2 as pb


def _ask(calls: FilterCalls, method: str, request: bytes) -> bytes:
    return b"".join(calls.call(method, iter([request])))


def register(
    calls: FilterCalls,
    name: str,
    taps: ArrayLike,
    rate: float | None,
    description: str,
    replace: bool,
) -> pb.Filter:
    array = read_taps(taps)
    is_complex = array.dtype.kind == "c"
    filter = Taps.for_iq(array, channel_count(array)) if is_complex else Taps.of_real(array)
    fields = pb.RegisterFilterRequest(
        name=check_name(name),
        tap_count=filter.values.shape[0],
        channel_count=filter.values.shape[1],
        input_count=filter.input_count,
        sample_rate_hz=check_rate(rate),
        description=check_text("description", description),
        replace=bool(replace),
    )

    def requests() -> Iterator[bytes]:
        yield fields.SerializeToString()
        values = bytes_of(filter.values)
        for start in range(0, len(values), REQUEST_BYTES):
            yield b"".join(field(fields.TAPS_FIELD_NUMBER, values[start : start + REQUEST_BYTES]))

    stored: pb.Filter = pb.Filter.FromString(b"".join(calls.call("UploadFilter", requests())))
    return stored


def get(calls: FilterCalls, name: str) -> pb.Filter:
    request = pb.GetFilterRequest(name=check_name(name)).SerializeToString()
    filter: pb.Filter = pb.Filter.FromString(_ask(calls, "GetFilter", request))
    return filter


def list_all(calls: FilterCalls) -> list[pb.Filter]:
    filters: list[pb.Filter] = []
    token = ""
    while True:
        request = pb.ListFiltersRequest(page_token=token).SerializeToString()
        page = pb.ListFiltersResponse.FromString(_ask(calls, "ListFilters", request))
        filters += page.filters
        if not (token := page.next_page_token):
            return filters


def download(calls: FilterCalls, name: str) -> Array:
    request = pb.DownloadFilterRequest(name=check_name(name)).SerializeToString()
    filter, values = pb.Filter(), bytearray()
    for response in calls.call("DownloadFilter", iter([request])):
        for number, value in read_fields(memoryview(response)):
            if isinstance(value, int):
                continue
            if number == pb.DownloadFilterResponse.FILTER_FIELD_NUMBER:
                filter.MergeFromString(bytes(value))
            elif number == pb.DownloadFilterResponse.TAPS_FIELD_NUMBER:
                values += value
    if not values or len(values) != 8 * filter.tap_count * filter.channel_count:
        raise Error(Code.INTERNAL, f"the server sent the wrong number of taps for {name!r}")
    taps = np.frombuffer(values, "<f8")
    if filter.input_count > 0:
        return taps.reshape(filter.tap_count, filter.input_count, -1)
    return taps.reshape(filter.tap_count, -1) if filter.channel_count > 1 else taps


def delete(calls: FilterCalls, name: str) -> None:
    _ask(calls, "DeleteFilter", pb.DeleteFilterRequest(name=check_name(name)).SerializeToString())
