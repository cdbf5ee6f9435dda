"""How the server shares out its cores. The first two tables come from trials of scripts/soak."""

import functools
import pathlib
import tempfile
from typing import Any, Callable

import neighbours
from measure import Server, Word, faltung_server, in_turns, print_table
from service import RANDOM, register

# Where the chunks run, the size and the taps of the matrix, frames in a chunk, streams in a call.
CASES = [("The event loop", 16, 1024, 64, 8), ("A pool", 32, 4096, 256, 1)]


def print_trial(title: str, trial: Callable[[pathlib.Path, float], Any], seconds: float) -> None:
    print(f"### {title}\n")
    with tempfile.TemporaryDirectory() as folder:
        trial(pathlib.Path(folder), seconds)
    print()


reservations = functools.partial(print_trial, "Reservations", neighbours.reservations, 50)
beside_neighbours = functools.partial(print_trial, "Busy neighbours", neighbours.neighbours, 200)


def chunks_per_second(server: Server, name: str, *flags: Word) -> float:
    result = server.load("--filter", name, "--unpaced", "--duration", 3, *flags)
    return result["chunks"] / result["seconds"]


def threads() -> None:
    """A matrix makes much work of few bytes, which leaves the tester nearly idle."""
    rows: list[list[Word]] = []
    with faltung_server("--threads", 1) as one, faltung_server("--threads", 2) as two:
        for where, size, taps, chunk, batch in CASES:
            name, matrix = f"matrix{size}", RANDOM.standard_normal((taps, size**2))
            for server in one, two:
                register(server, name, matrix, input_count=size)
            flags = "--channels", size, "--chunk", chunk, "--streams", 6 * batch, "--batch", batch
            slow, fast = in_turns(
                5, *(functools.partial(chunks_per_second, x, name, *flags) for x in (one, two))
            )
            work = f"{size} x {size}, {taps} taps, {chunk} frames"
            rows.append([where, work, f"{slow:.0f}", f"{fast:.0f}", f"{fast / slow:.2f}"])
    header = "Runs on", "Matrix and chunk", "Chunks/s, 1 thread", "2 threads", "Ratio"
    print_table("More threads", header, rows)
