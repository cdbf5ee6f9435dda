"""Names and limits in the token file."""

import json
import subprocess
import threading

import numpy as np
import pytest

from harness import SMALL_WINDOW, Client, Server, Stream, admitted, fails, flood, pb, until

TOKENS = """
admin  s3cret-0
stream s3cret-1 name=studio max-streams=2
stream s3cret-2 name=studio
admin  s3cret-3 name=lab max-memory-bytes=16MiB
"""
LAB_MEMORY = 'tenant_memory_used_bytes{tenant="lab"}'


@pytest.fixture
def server(tmp_path):
    (tmp_path / "tokens").write_text(TOKENS)
    flags = "--token-file", tmp_path / "tokens", "--log-format", "json", "--threads", "1"
    flags += "--max-memory-bytes", "64MiB", "--max-filter-calls", "8"
    with Server(tmp_path, *flags) as running:
        client_of(running, 0).add("h", np.full(100_000, 2))
        yield running


def client_of(server, number):
    return Client(server.address, SMALL_WINDOW, token=f"s3cret-{number}")


def test_the_tokens_of_one_name_share_its_limit_on_streams(server, tmp_path):
    anyone, first, second = (client_of(server, number) for number in range(3))
    streams = [Stream(first, "h"), Stream(second, "h")]
    with fails("RESOURCE_EXHAUSTED", 'the tenant "studio"', "2 streams", "retry after"):
        Stream(first, "h")
    assert len(anyone.run("h", np.ones((3, 1)))) == 100_002

    (tmp_path / "tokens").write_text(TOKENS.replace("max-streams=2", "max-streams=1"))
    server.reload("reloaded the tokens")
    assert np.allclose([stream.exchange([1]) for stream in streams], 2)
    streams.pop().finish()
    assert admitted(lambda: Stream(first, "h")) is None
    streams.pop().finish()
    assert Stream(first, "h")


def test_the_name_is_in_the_metrics_and_the_log_and_the_token_is_not(server):
    studio = client_of(server, 1)
    stream = Stream(studio, "h")
    stream.exchange(np.ones(5))
    with fails("PERMISSION_DENIED"):
        studio.add("g", [1])
    metrics, text = server.metrics(), server.get("/metrics")[1]
    assert metrics['open_streams{tenant="studio"}'] == 1
    assert metrics["open_streams"] == metrics['open_streams{tenant="lab"}'] == 0
    assert metrics['frames_total{direction="in",tenant="studio"}'] == 5
    assert metrics['frames_total{direction="in"}'] == 0
    assert metrics['tenant_max_streams{tenant="studio"}'] == 2
    assert metrics['tenant_memory_limit_bytes{tenant="lab"}'] == 16 << 20
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)

    stream.finish()
    log = server.stop()
    calls = [json.loads(line) for line in log.splitlines() if '"method"' in line]
    assert [call.get("tenant") for call in calls] == [None, "studio", "studio"]
    assert "s3cret" not in text + log


def test_a_tenant_cannot_take_more_memory_than_its_limit(server):
    lab, streams = client_of(server, 3), []
    large = dict(tap_count=3_000_000, taps=[1])
    with fails("RESOURCE_EXHAUSTED", 'the tenant "lab" has 16777216'):
        lab.filters.UploadFilter(iter([pb.RegisterFilterRequest(name="g", **large)]))
    with fails("RESOURCE_EXHAUSTED", 'the tenant "lab" has 16777216'):
        Stream(lab, "", inline_filter=large)
    lab.add("own", np.ones(100_000))
    while stream := admitted(lambda: Stream(lab, "own")):
        streams.append(stream)
    assert 12 << 20 < server.metrics()[LAB_MEMORY] <= 16 << 20
    assert Stream(client_of(server, 0), "h")
    # Its streams go on, even with a message that is larger than what is left.
    for _ in range(2):
        assert streams[0].exchange(np.ones(2_000_000))[-1] == pytest.approx(100_000)
    for stream in streams:
        stream.finish()
    until(lambda: server.metrics()[LAB_MEMORY] == 0)


def test_output_that_is_never_read_counts_against_its_tenant(server):
    lab = client_of(server, 3)
    hog = flood(lab, "h", 15 << 20)
    until(lambda: server.metrics()[LAB_MEMORY] > 16 << 20)
    assert admitted(lambda: Stream(lab, "h")) is None
    assert Stream(client_of(server, 0), "h")
    until(lambda: server.await_inspections(2) or admitted(lambda: Stream(lab, "h")))
    with fails("RESOURCE_EXHAUSTED", "not being read"):
        list(hog)


def test_messages_far_past_a_tenants_limit_give_way_to_other_tenants(server):
    anyone, lab = client_of(server, 0), client_of(server, 3)
    anyone.add("short", [2])
    bystander, streams = Stream(anyone, "short"), [Stream(lab, "short") for _ in range(9)]
    server.await_inspections(1)
    for stream in bystander, *streams:
        stream.send(np.ones(4_000_000))
    until(lambda: server.get("/healthz") and "more than twice" in server.log_path.read_text())
    until(lambda: admitted(lambda: Stream(anyone, "short")))
    assert len(bystander.finish()) == 4_000_000
    assert "not being read" not in server.stop()


def test_a_tenant_with_limits_cannot_take_all_calls_about_filters(server):
    studio, never = client_of(server, 1), threading.Event()
    get = studio.channel.stream_stream("/faltung.v1.FilterService/GetFilter")
    calls = [get(iter(never.wait, True)) for _ in range(8)]
    until(lambda: server.get("/healthz") and server.log_path.read_text().count("share of 2") == 6)
    assert client_of(server, 0).download("h")
    never.set()
    assert sum(call.code().name == "RESOURCE_EXHAUSTED" for call in calls) == 6
