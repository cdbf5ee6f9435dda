"""How the server shares out its cores. The first two tables come from trials of scripts/soak."""

import functools
import pathlib
import tempfile
from typing import Any, Callable

import neighbours
import numpy as np
from faltung.v1 import faltung_pb2 as pb
from faltung.v1 import faltung_pb2_grpc as services
from measure import Server, Word, faltung_server, in_turns, print_table
from service import RANDOM, connect

# Where the chunks run, the size and the taps of the matrix, frames in a chunk, streams in a call.
CASES = [("The event loop", 16, 1024, 64, 8), ("A pool", 32, 4096, 256, 1)]


def print_trial(title: str, trial: Callable[[pathlib.Path, float], Any], seconds: float) -> None:
    print(f"### {title}\n")
    with tempfile.TemporaryDirectory() as folder:
        trial(pathlib.Path(folder), seconds)
    print()


reservations = functools.partial(print_trial, "Reservations", neighbours.reservations, 50)
beside_neighbours = functools.partial(print_trial, "Busy neighbours", neighbours.neighbours, 200)


def chunks_per_second(server: Server, *flags: Word) -> float:
    result = server.load("--filter", "matrix", "--unpaced", "--duration", 3, *flags)
    return result["chunks"] / result["seconds"]


def threads() -> None:
    """A matrix makes much work of few bytes, which leaves the tester nearly idle."""
    rows: list[list[Word]] = []
    with faltung_server("--threads", 1) as one, faltung_server("--threads", 2) as two:
        for where, size, taps, chunk, batch in CASES:
            first = pb.RegisterFilterRequest(
                name="matrix", tap_count=taps, channel_count=size**2, input_count=size, replace=True
            )
            parts = np.array_split(RANDOM.standard_normal(taps * size**2), 64)
            for server in one, two:
                with connect(server) as channel:
                    messages = first, *(pb.RegisterFilterRequest(taps=x) for x in parts)
                    services.FilterServiceStub(channel).UploadFilter(iter(messages))
            flags = "--channels", size, "--chunk", chunk, "--streams", 6 * batch, "--batch", batch
            slow, fast = in_turns(
                5, *(functools.partial(chunks_per_second, x, *flags) for x in (one, two))
            )
            work = f"{size} x {size}, {taps} taps, {chunk} frames"
            rows.append([where, work, f"{slow:.0f}", f"{fast:.0f}", f"{fast / slow:.2f}"])
    header = "Runs on", "Matrix and chunk", "Chunks/s, 1 thread", "2 threads", "Ratio"
    print_table("More threads", header, rows)
