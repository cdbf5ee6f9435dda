"""The same work on this build and on another, to show whether a change has made anything slower."""

import functools
import os
import pathlib
import tempfile
from typing import Any, Callable

import faltung
import numpy as np
import soundfile
from measure import BIN, Server, Word, in_turns, print_table, time_program
from python_package import seconds
from served import paced, servers
from service import RANDOM, register, room
from whole_file import RATE, hall


def compare(work: str, rounds: int, measure: Callable[[Any], float], both: list[Any]) -> list[Word]:
    ours, theirs = in_turns(rounds, *(functools.partial(measure, each) for each in both))
    return [work, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}"]


def compare_streams(taps: int) -> list[list[Word]]:
    with servers() as both:
        for server in both:
            register(server, str(taps), room(taps))
        rows = []
        for calls, batch in ("25 streams in a call", 25), ("a call each", 0):
            chunk = functools.partial(paced, taps=taps, streams=100, batch=batch)
            rows.append(compare(f"CPU µs per chunk, {taps} taps, {calls}", 5, chunk, both))
        return rows


def compare_clips() -> list[Word]:
    taps, clips = room(512), [("room", np.asarray(RANDOM.standard_normal(16000), "f4"))] * 1000

    def milliseconds(server: Server) -> float:
        with faltung.Client(server.address) as client:
            return 1000 * seconds(lambda: client.convolve_many(clips))

    with servers() as both:
        for server in both:
            register(server, "room", taps)
        return compare("ms for 1000 clips from this Python package", 15, milliseconds, both)


def compare_files(folders: list[pathlib.Path], length: int, taps: Any, rounds: int) -> list[Word]:
    with tempfile.TemporaryDirectory() as name:
        impulse, source, out = (pathlib.Path(name, x) for x in ("taps.wav", "in.wav", "out.wav"))
        soundfile.write(source, RANDOM.uniform(-0.2, 0.2, (length * RATE, 2)), RATE, "FLOAT")
        soundfile.write(impulse, taps, RATE, "FLOAT")

        def milliseconds(folder: pathlib.Path) -> float:
            out.unlink(missing_ok=True)
            return 1000 * time_program([folder / "faltung", "convolve", impulse, source, out])[0]

        work = f"ms for `faltung convolve`, {length} s through {len(taps)} taps"
        return compare(work, rounds, milliseconds, folders)


def against_baseline() -> None:
    """FALTUNG_BASELINE names the other build's server, which has its `faltung` beside it."""
    if not (baseline := os.environ.get("FALTUNG_BASELINE")):
        return
    os.environ.pop("FALTUNG_SERVER", None)
    rows = [*compare_streams(144000), *compare_streams(512), compare_clips()]
    folders = [BIN, pathlib.Path(baseline).parent]
    rows += compare_files(folders, 600, hall(), 15), compare_files(folders, 1, room(255), 51)
    print_table("Against the baseline", ["Work", "This build", "Baseline", "Ratio"], rows)
