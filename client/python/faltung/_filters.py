"""The calls that manage registered filters. Each blocks, and may be repeated if it fails."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from faltung._arrays import Array, Taps, channel_count, read_bank, read_taps
from faltung._errors import Code, Error, invalid
from faltung._options import check_name, check_number, check_rate, check_text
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
    return _upload(calls, fields, filter.values)


def register_bank(
    calls: FilterCalls,
    name: str,
    responses: ArrayLike,
    directions: ArrayLike,
    rate: float,
    description: str,
    replace: bool,
) -> pb.Filter:
    taps, angles = read_bank(responses, directions)
    # Without a channel_count, a server that knows no banks refuses even one of a single direction.
    fields = pb.RegisterFilterRequest(
        name=check_name(name),
        tap_count=taps.shape[1],
        sample_rate_hz=check_rate(check_number("rate", rate)),
        description=check_text("description", description),
        replace=bool(replace),
        directions=[pb.Direction(azimuth_degrees=a, elevation_degrees=e) for a, e in angles],
    )
    try:
        return _upload(calls, fields, taps)
    except Error as error:
        if error.code != Code.INVALID_ARGUMENT:
            raise
        if pb.FilterLimits.FromString(_ask(calls, "GetFilterLimits", b"")).max_direction_count:
            raise
        raise Error(Code.UNIMPLEMENTED, "the server is too old for banks") from None


def _upload(calls: FilterCalls, fields: pb.RegisterFilterRequest, taps: Array) -> pb.Filter:
    def requests() -> Iterator[bytes]:
        yield fields.SerializeToString()
        values = bytes_of(taps)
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
        request = pb.ListFiltersRequest(page_token=token, with_banks=True).SerializeToString()
        page = pb.ListFiltersResponse.FromString(_ask(calls, "ListFilters", request))
        filters += page.filters
        if not (token := page.next_page_token):
            return filters


def _download(calls: FilterCalls, name: str) -> tuple[Array, Array]:
    """Returns the taps, and the directions, of which only a bank has any."""
    request = pb.DownloadFilterRequest(name=check_name(name), with_banks=True).SerializeToString()
    filter, values, angles = pb.Filter(), bytearray(), []
    for response in calls.call("DownloadFilter", iter([request])):
        for number, value in read_fields(memoryview(response)):
            if isinstance(value, int):
                continue
            if number == pb.DownloadFilterResponse.FILTER_FIELD_NUMBER:
                filter.MergeFromString(bytes(value))
            elif number == pb.DownloadFilterResponse.TAPS_FIELD_NUMBER:
                values += value
            elif number == pb.DownloadFilterResponse.DIRECTIONS_FIELD_NUMBER:
                direction = pb.Direction.FromString(bytes(value))
                angles.append((direction.azimuth_degrees, direction.elevation_degrees))
    count = filter.tap_count * filter.channel_count * max(1, filter.direction_count)
    if not values or len(values) != 8 * count or len(angles) != filter.direction_count:
        raise Error(Code.INTERNAL, f"the server sent the wrong number of taps for {name!r}")
    taps = np.frombuffer(values, "<f8")
    if angles:
        taps = taps.reshape(len(angles), filter.tap_count, -1)
    elif filter.input_count > 0:
        taps = taps.reshape(filter.tap_count, filter.input_count, -1)
    elif filter.channel_count > 1:
        taps = taps.reshape(filter.tap_count, -1)
    return taps, np.array(angles)


def download(calls: FilterCalls, name: str) -> Array:
    return _download(calls, name)[0]


def download_bank(calls: FilterCalls, name: str) -> tuple[Array, Array]:
    responses, directions = _download(calls, name)
    if len(directions) == 0:
        raise invalid(f"the filter {name!r} is not a bank; use download")
    return responses, directions


def delete(calls: FilterCalls, name: str) -> None:
    _ask(calls, "DeleteFilter", pb.DeleteFilterRequest(name=check_name(name)).SerializeToString())
