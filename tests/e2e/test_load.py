"""faltung-load, against the real server and against ones with a fault."""

import concurrent.futures
import contextlib
import html.parser
import json
import signal
import subprocess
import threading

import grpc
import numpy as np
import pytest

from harness import ENVIRONMENT, TIMEOUT, Server, noise, pb, services
from scenes import add_head


def load(server, *flags, status=0):
    return json.loads(server.cli("--json", *flags, program="faltung-load", status=status).stdout)


@contextlib.contextmanager
def in_front_of(server, tamper):
    """For a while, clients of `server` get the responses that `tamper(responses)` yields."""

    class Proxy(services.FilterServiceServicer, services.ConvolutionServiceServicer):
        def DownloadFilter(self, request, context):
            return server.filters.DownloadFilter(request)

        def Convolve(self, requests, context):
            return tamper(server.convolution.Convolve(requests))

        def RegisterFilter(self, request, context):
            return server.filters.RegisterFilter(request)

        def DeleteFilter(self, request, context):
            return server.filters.DeleteFilter(request)

        def Mix(self, requests, context):
            return tamper(server.convolution.Mix(requests))

        def ConvolveMany(self, requests, context):
            for message in server.convolution.ConvolveMany(requests):
                yield pb.ConvolveManyResponse(responses=tamper(message.responses))

    proxy = grpc.server(concurrent.futures.ThreadPoolExecutor(16))
    services.add_FilterServiceServicer_to_server(Proxy(), proxy)
    services.add_ConvolutionServiceServicer_to_server(Proxy(), proxy)
    address = server.address
    server.address = f"127.0.0.1:{proxy.add_insecure_port('127.0.0.1:0')}"
    proxy.start()
    try:
        yield
    finally:
        server.address = address
        proxy.stop(None).wait()


def changing_samples(change):
    def tamper(responses):
        for response in responses:
            if response.HasField("samples"):
                response.samples = change(np.frombuffer(response.samples, "<f4")).tobytes()
            yield response

    return tamper


def test_sends_every_chunk_that_is_due_and_removes_its_filter(server):
    result = load(server, "--taps", 20000, "--streams", 7, "--threads", 2, "--duration", 0.5)
    assert (result["streams"], result["chunks"]) == (7, 7 * 50)
    assert (result["errors"], result["mismatches"]) == (0, 0)
    assert result["checked_samples"] >= 7 and result["frames_per_second"] > 0
    latency = result["latency_ms"]
    assert 0 < latency["p50"] <= latency["p99"] <= latency["p999"] <= latency["max"]
    assert not server.filters.ListFilters(pb.ListFiltersRequest()).filters


@pytest.mark.parametrize("channels, inputs, chunk", [(1, 0, 441), (2, 2, 7), (6, 0, 100_000)])
def test_knows_each_layout_of_channels(server, channels, inputs, chunk):
    server.add("h", noise(1, 300, 6), input_count=inputs, sample_rate_hz=8000)
    flags = "--channels", channels, "--chunk", chunk, "--unpaced", "--duration", 0.2
    result = load(server, "--filter", "h", "--streams", 2, *flags)
    assert result["chunks"] >= 8 and result["checked_samples"] >= 2


@pytest.mark.parametrize(
    "change",
    [
        lambda y: y * np.float32(1.001),
        lambda y: y.reshape(-1, 2)[:, ::-1],
        lambda y: np.roll(y, 2),
        lambda y: y[:-2],
        lambda y: y * np.float32("nan"),
    ],
)
def test_finds_wrong_output(server, change):
    server.add("h", noise(1, 3000, 2))
    flags = "--filter", "h", "--streams", 4, "--duration", 0.2
    with in_front_of(server, changing_samples(lambda y: y)):
        assert load(server, *flags)["mismatches"] == 0
    with in_front_of(server, changing_samples(change)):
        assert load(server, *flags, status=1)["mismatches"] > 0


def test_streams_differ_in_their_input(server):
    server.add("h", [1])
    chunks = []
    with in_front_of(server, changing_samples(lambda y: chunks.append(y.tobytes()) or y)):
        load(server, "--filter", "h", "--streams", 4, "--duration", 0.1)
    assert len(set(chunks)) == len(chunks) == 40


def test_a_stall_shows_in_every_chunk_that_it_held_up(server):
    def hold_back_all_but_info(responses):
        yield next(responses)
        yield from list(responses)

    server.add("h", [1])
    with in_front_of(server, hold_back_all_but_info):
        result = load(server, "--filter", "h", "--duration", 1)
    assert result["chunks"] == 100 and result["late_chunks"] >= 99
    assert result["latency_ms"]["p50"] >= 500 and result["latency_ms"]["max"] >= 1000


def test_counts_failed_streams_and_takes_a_refusal_for_the_capacity(tmp_path):
    with Server(tmp_path, "--max-streams", "3") as server:
        assert load(server, "--taps", 9, "--streams", 5, "--duration", 0.1, status=1)["errors"] == 2
        # Chunks of an hour, so that no machine is too slow.
        flags = "--rate", 1, "--chunk", 3600, "--duration", 0.05
        result = load(server, "--taps", 9, "--find-capacity", *flags)
    assert (result["capacity"], result["streams"], result["errors"]) == (3, 3, 0)
    assert [step["streams"] for step in result["search"]] == [1, 2, 4, 3]


def test_says_when_it_is_the_bottleneck(server):
    # Chunks a microsecond apart.
    flags = "--taps", 1, "--chunk", 1, "--rate", 1e6, "--duration", 0.01
    assert load(server, *flags)["tester_limited"]
    # An hour apart.
    flags = "--taps", 1, "--chunk", 3600, "--rate", 1, "--duration", 0.2
    assert not load(server, *flags)["tester_limited"]


def test_an_interrupt_gives_the_report_so_far(server):
    server.add("h", [1])
    running = threading.Event()
    with in_front_of(server, changing_samples(lambda y: running.set() or y)):
        command = server.command("--filter", "h", "--duration", 100, program="faltung-load")
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=ENVIRONMENT) as process:
            assert running.wait(TIMEOUT)
            process.send_signal(signal.SIGINT)
            assert b"latency" in process.communicate(timeout=50)[0]


def test_the_page_stands_alone_and_keeps_text_as_text(server):
    def fail(responses):
        raise ValueError("<script>alert(1)</script>")

    server.add("h", [1])
    with in_front_of(server, fail):
        load(server, "--filter", "h", "--duration", 0.1, "--html", "failed.html", status=1)
    load(server, "--filter", "h", "--duration", 0.3, "--html", "page.html")
    for path, words in ("page.html", "Latency over time"), ("failed.html", "&lt;script&gt;"):
        tags = []
        parser = html.parser.HTMLParser()
        parser.handle_starttag = lambda tag, attributes: tags.extend([tag, *dict(attributes)])
        with open(path) as page:
            parser.feed(text := page.read())
        assert words in text and "svg" in tags and not {"script", "src", "href"} & set(tags)


def test_batches_carry_every_chunk_in_few_calls(server):
    flags = "--taps", 20000, "--streams", 7, "--batch", 3, "--duration", 0.5
    result = load(server, *flags, "--threads", 2)
    assert (result["batch"], result["chunks"]) == (3, 7 * 50)
    assert (result["errors"], result["mismatches"]) == (0, 0) and result["checked_samples"] >= 7
    assert server.metrics()['calls_total{method="ConvolveMany",code="OK"}'] == 3
    # Together these chunks are larger than a request may be.
    result = load(server, *flags, "--unpaced", "--chunk", 1_000_000, "--in-flight", 1)
    assert result["chunks"] >= 7 and (result["errors"], result["mismatches"]) == (0, 0)


def test_wrong_output_in_a_batch_is_found(server):
    server.add("h", noise(1, 100))
    flags = "--filter", "h", "--streams", 4, "--batch", 2, "--duration", 0.2
    with in_front_of(server, changing_samples(lambda samples: samples * np.float32(1.01))):
        assert load(server, *flags, status=1)["mismatches"] > 0


def test_the_search_in_batches_stops_at_the_limit_on_streams(tmp_path):
    with Server(tmp_path, "--max-streams", "5") as server:
        flags = "--taps", 1, "--batch", 4, "--chunk", 480_000, "--channels", 1, "--duration", 0.05
        assert load(server, *flags, "--find-capacity")["capacity"] == 5


@pytest.mark.parametrize(
    "flags",
    [
        "--scene 5 --streams 2",
        "--scene 2 --chunk 17 --taps 300 --filter head --rate 8000",
        "--scene 3 --chunk 4000 --rate 8000 --real-time",
        "--scene 110 --chunk 1500 --unpaced --in-flight 1",
    ],
)
def test_scenes_are_answered_and_checked(server, flags):
    add_head(server)
    result = load(server, *flags.split(), "--duration", 0.2)
    assert result["people"] == int(flags.split()[1]) and result["chunks"] > 0
    assert (result["errors"], result["mismatches"], result["refused"]) == (0, 0, 0)
    assert result["checked_samples"] > 0


@pytest.mark.parametrize(
    "first_chunk, change",
    [
        (30, lambda y: y * np.float32(1.01)),
        (30, lambda y: y[:-1]),
        (0, lambda y: y * np.float32(1.01)),
        (0, lambda y: y[:, ::-1]),
    ],
)
def test_a_wrong_mix_is_found(server, first_chunk, change):
    """From chunk 0 on, the fault is in the responses that the tester learns too."""

    def tamper(responses):
        for response in responses:
            is_changed = response.mixes.chunk_index >= first_chunk
            for mix in response.mixes.listeners if is_changed else ():
                mix.samples = change(np.frombuffer(mix.samples, "<f4").reshape(-1, 2)).tobytes()
            yield response

    with in_front_of(server, tamper):
        result = server.cli("--scene", 4, "--duration", 1, program="faltung-load", status=1)
    assert "output was wrong" in result.stderr
