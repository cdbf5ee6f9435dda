"""The whole server, gRPC included."""

import concurrent.futures
import contextlib
import functools
import queue
import subprocess
import threading
from typing import Any, Iterator

import grpc
import numpy as np
import scipy.signal
from faltung.v1 import faltung_pb2 as pb
from faltung.v1 import faltung_pb2_grpc as services
from measure import (
    BUILD,
    Server,
    Word,
    faltung_server,
    in_turns,
    print_table,
    probe,
    require_agreement,
    running,
)

RANDOM = np.random.default_rng(1)


def connect(server: Server) -> Any:
    return grpc.insecure_channel(server.address, [("grpc.enable_http_proxy", 0)])


def register(server: Server, name: str, taps: Any, **fields: Any) -> str:
    """Gives the filter's name@revision."""

    def messages() -> Iterator[Any]:
        frames, channels = taps.shape
        yield pb.RegisterFilterRequest(
            name=name, tap_count=frames, channel_count=channels, **fields
        )
        for part in np.array_split(taps.ravel(), taps.size // 100_000 + 1):
            yield pb.RegisterFilterRequest(taps=part)

    with connect(server) as channel:
        info = services.FilterServiceStub(channel).UploadFilter(messages())
    return f"{name}@{info.revision}"


def room(taps: int) -> Any:
    return RANDOM.standard_normal((taps, 2)) / taps**0.5


def config(**fields: Any) -> Any:
    return pb.ConvolveRequest(config=pb.StreamConfig(mode=pb.OUTPUT_MODE_CAUSAL, **fields))


def send_without_waiting(server: Server, taps: Any, chunk: int) -> float:
    """Gives the server's CPU nanoseconds per sample."""
    x = RANDOM.uniform(-1, 1, (1 << 22, 2)).astype("<f4")
    requests = [config(filter=str(len(taps)), channel_count=2, chunk_frames_hint=chunk)]
    requests += [pb.ConvolveRequest(samples=part.tobytes()) for part in x.reshape(-1, 2 * chunk)]
    with connect(server) as channel:
        start = server.cpu_seconds()
        parts = [
            r.samples for r in services.ConvolutionServiceStub(channel).Convolve(iter(requests))
        ]
        spent = server.cpu_seconds() - start
    y = np.frombuffer(b"".join(parts), "<f4").reshape(-1, 2)
    expected = scipy.signal.oaconvolve(x.astype(float), taps, axes=0)[: len(x)]
    with np.errstate(divide="ignore"):  # The echo is exact.
        difference = 20 * np.log10(np.linalg.norm(y - expected) / np.linalg.norm(expected))
    require_agreement(difference, -120, "Faltung and scipy")
    return 1e9 * spent / x.size


def whole_server() -> None:
    rows: list[list[Word]] = []
    with faltung_server() as server, running(BUILD / "tests/bench/echo-server") as echo:
        for tap_count, chunk in (144000, 1024), (480000, 512):
            taps = room(tap_count)
            register(server, str(tap_count), taps)
            bare, ours, theirs = in_turns(
                3,
                functools.partial(send_without_waiting, echo, np.ones((1, 1)), chunk),
                functools.partial(send_without_waiting, server, taps, chunk),
                lambda: float(probe("zita", tap_count, chunk, 2)["zita_ns"]),
            )
            figures = [f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}", f"{bare:.1f}"]
            rows.append([tap_count, chunk, *figures])
    header = "Taps", "Chunk frames", "Server ns", "zita ns", "Server / zita", "Echo server ns"
    print_table("CPU per sample, including gRPC", header, rows)


def ping_pong(server: Server, streams: int, size: int, count: int) -> float:
    """Gives the server's CPU microseconds per message, with one in flight on each stream."""
    samples = RANDOM.uniform(-1, 1, size // 4).astype("<f4").tobytes()

    def play(channel: Any) -> None:
        requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        requests.put(config(filter="one"))
        call = services.ConvolutionServiceStub(channel).Convolve(iter(requests.get, None))
        next(call)
        for _ in range(count):
            requests.put(pb.ConvolveRequest(samples=samples))
            echo = next(call).samples
            while len(echo) < len(samples):
                echo += next(call).samples
            if echo != samples:
                raise SystemExit("an echo differs from its message")
        requests.put(None)
        list(call)

    with connect(server) as channel, concurrent.futures.ThreadPoolExecutor(streams) as pool:
        start = server.cpu_seconds()
        list(pool.map(play, [channel] * streams))
        return 1e6 * (server.cpu_seconds() - start) / (streams * count)


def transport() -> None:
    rows: list[list[Word]] = []
    with faltung_server() as server, running(BUILD / "tests/bench/echo-server") as echo:
        register(server, "one", np.ones((1, 1)))
        for streams, kib, count in (1, 2, 4000), (16, 2, 400), (1, 256, 1000), (4, 256, 400):
            plays = (
                functools.partial(ping_pong, x, streams, kib << 10, count) for x in (server, echo)
            )
            ours, theirs = in_turns(5, *plays)
            rows.append([streams, kib, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"])
    header = "Streams", "Message KiB", "Faltung µs", "Echo server µs", "Faltung / echo"
    print_table("Transport overhead", header, rows)


@contextlib.contextmanager
def disturbed(server: Server, seconds: int) -> Iterator[None]:
    """Runs a bulk stream, and one registration of 2 million taps after the other."""
    bulk = "--filter", "room", "--unpaced", "--chunk", 65536, "--duration", seconds
    churn = server.client("faltung-load", "--taps", 2_000_000, "--channels", 1, "--duration", 1)
    with subprocess.Popen(
        server.client("faltung-load", *bulk), stdout=subprocess.DEVNULL
    ) as stream:

        def keep_registering() -> None:
            while stream.poll() is None:
                subprocess.run(churn, stdout=subprocess.DEVNULL, check=True)

        with concurrent.futures.ThreadPoolExecutor() as pool:
            registrations = pool.submit(keep_registering)
            yield
            registrations.result()
    if stream.returncode != 0:
        raise SystemExit("the bulk stream failed")


@contextlib.contextmanager
def crowded(server: Server) -> Iterator[None]:
    """Opens 200 more streams at once and ends them, every two seconds."""
    flags = "--filter", "room", "--streams", 200, "--duration", 0.01
    done = threading.Event()

    def come_and_go() -> None:
        while not done.wait(2):
            server.load(*flags)

    with concurrent.futures.ThreadPoolExecutor() as pool:
        crowds = pool.submit(come_and_go)
        try:
            yield
        finally:
            done.set()
        crowds.result()


def real_time() -> None:
    def row(name: str, result: Any) -> list[Word]:
        latencies = [f"{result['latency_ms'][key]:.2f}" for key in ("p50", "p99", "p999", "max")]
        return [name, result["streams"], *latencies, result["late_chunks"], result["errors"]]

    with faltung_server() as server:
        register(server, "room", room(144000))
        load = functools.partial(server.load, "--filter", "room", "--streams", 100)
        few = functools.partial(server.load, "--filter", "room", "--streams", 10)
        rows = [row("No other load", load("--duration", 20))]
        with disturbed(server, 22):
            rows.append(row("With a bulk stream and registrations", load("--duration", 20)))
        with crowded(server):
            rows.append(row("With bursts of new streams", few("--duration", 20)))
        rows.append(row("At capacity", load("--find-capacity", "--duration", 5)))
        batched = functools.partial(server.load, "--filter", "room", "--batch", 25)
        rows.append(row("In batches of 25", batched("--streams", 250, "--duration", 20)))
        capacity = batched("--streams", 250, "--find-capacity", "--duration", 5)
        rows.append(row("In batches of 25, at capacity", capacity))
        wide = server.load("--taps", 144000, "--channels", 64, "--streams", 3, "--duration", 20)
        rows.append(row("With 64 channels each", wide))
    columns = "p50 ms", "p99 ms", "p99.9 ms", "Max ms", "Late chunks", "Errors"
    print_table("Real time", ["Scenario", "Streams", *columns], rows)


def memory() -> None:
    rows: list[list[Word]] = []
    streams = 100
    for taps in 512, 144000, 480000:
        with faltung_server() as server:
            register(server, "room", room(taps))
            server.load("--filter", "room", "--duration", 1)
            before = server.memory_bytes("VmRSS")
            server.load("--filter", "room", "--streams", streams, "--duration", 2)
            used = (server.memory_bytes("VmHWM") - before) / (2 * streams) / 1024
        allowed = 16 * taps / 1024 + 256
        rows.append([taps, f"{used:.0f}", f"{allowed:.0f}"])
    header = "Taps", "KiB per stream and channel", "Target KiB (16 bytes per tap + 256 KiB)"
    print_table("Memory", header, rows)
