"""What a user pays: the server's CPU time per real-time chunk, and per switch."""

import concurrent.futures
import contextlib
import functools
import os
import queue
import time
from typing import Any, Callable, Iterator

import numpy as np
import scipy.signal
from faltung.v1 import faltung_pb2 as pb
from faltung.v1 import faltung_pb2_grpc as services
from harness import postgres
from measure import Server, Word, faltung_server, in_turns, print_table, require_agreement
from service import RANDOM, config, connect, register, room

CHUNK = 480
CHUNKS_PER_SECOND = 48000 / CHUNK


@contextlib.contextmanager
def servers(*flags: Word) -> Iterator[list[Server]]:
    """This build's, and then the program that FALTUNG_BASELINE names, if any."""
    with contextlib.ExitStack() as stack:
        running = []
        # The baseline starts first, because it may refuse a database that this build has migrated.
        if baseline := os.environ.get("FALTUNG_BASELINE"):
            running.append(stack.enter_context(faltung_server(*flags, program=baseline)))
        yield [stack.enter_context(faltung_server(*flags)), *running]


def paced(server: Server, taps: int, streams: int, batch: int) -> float:
    """Gives CPU microseconds per chunk, in the middle of a run."""
    flags: list[Word] = ["--filter", taps, "--streams", streams, "--duration", 6]
    if batch:
        flags += "--batch", batch
    with concurrent.futures.ThreadPoolExecutor() as pool:
        load = pool.submit(server.load, *flags)
        time.sleep(2.5)
        cpu, start = server.cpu_seconds(), time.monotonic()
        time.sleep(3)
        cores = (server.cpu_seconds() - cpu) / (time.monotonic() - start)
        if load.result()["latency_ms"]["p50"] > 10:
            raise SystemExit(f"the server did not keep up with {streams} streams")
    return 1e6 * cores / (streams * CHUNKS_PER_SECOND)


def per_chunk() -> None:
    rows: list[list[Word]] = []
    with faltung_server() as server:
        for taps in 144000, 512:
            register(server, str(taps), room(taps))
            cases = [(100, 25), (100, 0), (10, 0)]
            costs = in_turns(5, *(functools.partial(paced, server, taps, *case) for case in cases))
            for (streams, batch), cost in zip(cases, costs):
                calls = f"`ConvolveMany`, {batch} in each" if batch else "`Convolve`"
                per_core = f"{1e6 / CHUNKS_PER_SECOND / cost:.0f}"
                rows.append([taps, streams, calls, f"{cost:.0f}", per_core])
    header = "Taps", "Streams", "Calls", "CPU µs per chunk", "Streams per core"
    print_table("CPU per chunk", header, rows)


def tracking(server: Server, filters: dict[str, Any], switches: bool) -> float:
    """Gives CPU microseconds per chunk of one stream, which waits for each answer."""
    names = list(filters)
    chunks = RANDOM.uniform(-1, 1, (1500, CHUNK)).astype("<f4")
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    requests.put(config(filter=names[0], chunk_frames_hint=CHUNK))
    with connect(server) as channel:
        call = services.ConvolutionServiceStub(channel).Convolve(iter(requests.get, None))
        next(call)
        start, number = server.cpu_seconds(), 0
        for chunk in chunks:
            if switches:
                number = (number + 1) % len(filters)
                switch = pb.FilterSwitch(filter=names[number], fade_frame_count=CHUNK)
                requests.put(pb.ConvolveRequest(filter_switch=switch))
            requests.put(pb.ConvolveRequest(samples=chunk.tobytes()))
            next(response for response in call if response.HasField("samples"))
        spent = server.cpu_seconds() - start
        requests.put(pb.ConvolveRequest(samples=chunks[0].tobytes()))
        requests.put(None)
        last = np.frombuffer(b"".join(response.samples for response in call), "<f4")
    x = np.concatenate([*chunks, chunks[0]]).astype(float)[:, np.newaxis]
    expected = scipy.signal.oaconvolve(x, filters[names[number]], axes=0)[: len(x)][-CHUNK:].ravel()
    difference = 20 * np.log10(np.linalg.norm(last - expected) / np.linalg.norm(expected))
    require_agreement(difference, -120, "Faltung and scipy")
    return 1e6 * spent / len(chunks)


def switch_costs(taps: int, *flags: Word) -> list[str]:
    rooms = [room(taps) for _ in range(4)]
    with servers(*flags) as running:
        measures: list[Callable[[], float]] = []
        for server in running:
            filters = {register(server, f"{server.pid}-{i}", x): x for i, x in enumerate(rooms)}
            measures += [functools.partial(tracking, server, filters, x) for x in (False, True)]
        plain, switched, *theirs = in_turns(7, *measures)
    baseline = [f"{theirs[1]:.0f} ({theirs[1] / theirs[0]:.1f}x)"] if theirs else []
    return [f"{plain:.0f}", f"{switched:.0f} ({switched / plain:.1f}x)", *baseline]


def switching() -> None:
    rows = [[str(taps), "SQLite", *switch_costs(taps)] for taps in (512, 48000, 144000)]
    with postgres() as database:
        rows.append(["48000", "PostgreSQL", *switch_costs(48000, "--store", database.url)])
    header = ["Taps", "Store", "Without switches, µs", "With switches, µs"]
    header += ["The baseline with switches"] * (len(rows[0]) - len(header))
    print_table("Switching filters", header, rows)
