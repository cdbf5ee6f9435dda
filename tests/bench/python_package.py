"""The Python package, with its private server, against scipy in the same process."""

import functools
import os
import pathlib
import time
from typing import Any, Callable, Iterable

import faltung
import numpy as np
import scipy.signal
from measure import BIN, Server, Word, in_turns, print_table, require_agreement
from whole_file import RATE, hall

Job = Callable[[], Iterable[Any]]  # Gives its results one by one.
PEERS = scipy.signal.fftconvolve, scipy.signal.oaconvolve


def seconds(job: Job) -> float:
    start = time.perf_counter()
    for _ in job():
        pass
    return time.perf_counter() - start


def added_memory(job: Job) -> int:
    """By how many MiB this process's peak exceeds what it had before."""
    process = Server(os.getpid(), "")
    pathlib.Path("/proc/self/clear_refs").write_text("5")
    before = process.memory_bytes("VmRSS")
    seconds(job)
    return (process.memory_bytes("VmHWM") - before) >> 20


def race(ours: dict[str, Job], peers: list[Job], rounds: int) -> list[list[Word]]:
    for work, job in ours.items():
        for peer in peers:
            for a, b in zip(job(), peer(), strict=True):
                difference = np.sum((a - b) ** 2, dtype=float) / np.sum(b**2, dtype=float)
                require_agreement(10 * np.log10(difference), -120, f"scipy and {work}")
    times = in_turns(rounds, *(functools.partial(seconds, x) for x in (*peers, *ours.values())))
    theirs = times[: len(peers)]
    return [
        [work, *(f"{1000 * x:.0f}" for x in (own, *theirs)), f"{own / min(theirs):.2f}"]
        for work, own in zip(ours, times[len(peers) :])
    ]


def race_clips(client: faltung.Client) -> list[list[Word]]:
    rng = np.random.default_rng(1)
    rooms = [rng.standard_normal(rng.integers(8000, 16001), "f4") for _ in range(100)]
    clips = [rng.standard_normal(rng.integers(32000, 80001), "f4") for _ in range(400)]
    names = [client.register(f"room-{i}", room, rate=16000).name for i, room in enumerate(rooms)]
    registered, inline = list(zip(4 * names, clips)), list(zip(4 * rooms, clips))

    def in_scipy(convolve: Callable[..., Any]) -> Job:
        return lambda: (convolve(clip, room) for room, clip in inline)

    ours: dict[str, Job] = {
        "400 clips, `convolve_many`, registered rooms": lambda: client.convolve_many(registered),
        "The same with inline rooms": lambda: client.convolve_many(inline),
        "400 clips, a `convolve` each, registered rooms": lambda: (
            client.convolve(name, clip) for name, clip in registered
        ),
    }
    return race(ours, [in_scipy(peer) for peer in PEERS], rounds=15)


def against_scipy() -> None:
    os.environ["PATH"] = f"{BIN}:{os.environ['PATH']}"
    with faltung.local_server() as client:
        rows = race_clips(client)

        taps, signal = hall(), np.random.default_rng(2).standard_normal((600 * RATE, 2), "f4")

        def in_scipy(convolve: Callable[..., Any]) -> Job:
            return lambda: [convolve(signal, taps, axes=0)]

        def ours() -> list[Any]:
            return [client.convolve(taps, signal)]

        peers = [in_scipy(peer) for peer in PEERS]
        rows += race({"Ten minutes, `convolve`, inline hall": ours}, peers, rounds=5)
        memory = [added_memory(job) for job in (ours, *peers)]

    tools = "Faltung", "`fftconvolve`", "`oaconvolve`"
    header = "Work", *(f"{tool} ms" for tool in tools), "Faltung's time / the faster one's"
    print_table(f"The Python package and scipy {scipy.__version__}", header, rows)
    result_size = (signal.nbytes + taps.nbytes) >> 20
    print_table("MiB added for the ten minutes", ["The result", *tools], [[result_size, *memory]])
