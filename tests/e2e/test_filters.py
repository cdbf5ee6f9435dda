"""FilterService, through a generated client."""

import queue
import time

import grpc
import numpy as np
import pytest

from harness import Server, fails, pb


def upload(server, *messages):
    return server.filters.UploadFilter(pb.RegisterFilterRequest(**fields) for fields in messages)


def names(server):
    return [filter.name for filter in server.filters.ListFilters(pb.ListFiltersRequest()).filters]


def test_register_get_and_delete(server):
    filter = server.add("h", [[1, 2], [3, 4]], input_count=2, sample_rate_hz=8, description="é")
    assert (filter.tap_count, filter.channel_count, filter.input_count) == (2, 2, 2)
    assert (filter.sample_rate_hz, filter.description) == (8, "é")
    assert abs(filter.create_time.ToSeconds() - time.time()) < 600
    assert server.filters.GetFilter(pb.GetFilterRequest(name="h")) == filter
    with fails("ALREADY_EXISTS", "replace"):
        server.add("h", [1])
    server.filters.DeleteFilter(pb.DeleteFilterRequest(name="h"))
    with fails("NOT_FOUND"):
        server.filters.GetFilter(pb.GetFilterRequest(name="h"))
    with fails("INVALID_ARGUMENT", "not a filter name"):
        server.filters.DeleteFilter(pb.DeleteFilterRequest())


def test_upload_and_download_keep_every_bit(server):
    taps = np.random.default_rng(1).standard_normal(300_000)
    taps[:3] = -0.0, 5e-324, 1.7e308
    first = dict(name="h", channel_count=2, tap_count=150_000, description="x" * 1024)
    filter = upload(server, first, dict(taps=taps[:7]), dict(first, taps=taps[7:]))
    assert filter.revision == server.add("twin", taps.reshape(-1, 2)).revision
    parts = list(server.filters.DownloadFilter(pb.DownloadFilterRequest(name="h")))
    assert [part.HasField("filter") for part in parts] == [True, False, False]
    assert max(part.ByteSize() for part in parts) <= 1 << 20
    assert server.download("h")[1].tobytes() == taps.tobytes()


@pytest.mark.parametrize(
    "messages, cause",
    [
        ([], "upload is empty"),
        ([dict(name="h", taps=[1])], "must state it"),
        ([dict(name="h", tap_count=3), dict(taps=[1, 2])], "taps has 2"),
        ([dict(name="h", tap_count=1, taps=[1]), dict(taps=[2])], "taps has 2 or more"),
        ([dict(name="h", tap_count=2, taps=[1]), dict(taps=[np.inf])], "frame 1, channel 0"),
        ([dict(name="h", tap_count=2, taps=[1]), dict(name="g", taps=[2])], "changes name"),
        ([dict(name="h", tap_count=1 << 40)], "--max-taps"),
    ],
)
def test_a_bad_upload_stores_nothing(server, messages, cause):
    with fails("INVALID_ARGUMENT", cause):
        upload(server, *messages)
    assert names(server) == []


def test_a_request_that_does_not_parse(server):
    whole = pb.RegisterFilterRequest(name="h", tap_count=1, taps=[1]).SerializeToString()
    with fails("INVALID_ARGUMENT", "does not parse"):
        server.channel.stream_unary("/faltung.v1.FilterService/UploadFilter")(
            iter([whole, b"\xff"])
        )
    for method in "RegisterFilter", "GetFilter", "ListFilters", "DeleteFilter":
        with fails("INVALID_ARGUMENT", "does not parse"):
            server.channel.unary_unary(f"/faltung.v1.FilterService/{method}")(b"\xff")
    assert names(server) == []


def test_an_upload_that_never_ends_stores_nothing(tmp_path):
    with Server(tmp_path) as server:
        messages = queue.SimpleQueue()
        messages.put(pb.RegisterFilterRequest(name="h", tap_count=1, taps=[1]))
        with pytest.raises(grpc.RpcError):
            server.filters.UploadFilter(iter(messages.get, None), timeout=0.5)
        messages.put(None)
    with Server(tmp_path) as server:
        assert names(server) == []


def test_pages(server):
    for name in "edcba":
        server.add(name, [1])
    pages, token = [], ""
    while token or not pages:
        page = server.filters.ListFilters(pb.ListFiltersRequest(page_size=2, page_token=token))
        pages.append("".join(filter.name for filter in page.filters))
        token = page.next_page_token
    assert pages == ["ab", "cd", "e"]
