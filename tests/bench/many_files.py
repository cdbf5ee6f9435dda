"""faltung convolve --out-dir on many short files, against a shell loop of sox."""

import functools
import os
import pathlib
import shutil
import tempfile

import numpy as np
import scipy.signal
import soundfile
from measure import BIN, Word, in_turns, print_table, time_program
from whole_file import RATE, compare_left_channels

TAPS = scipy.signal.firwin(255, 0.25)
SOX_LOOP = 'for file in "$1"/*.wav; do sox "$file" "$2/${file##*/}" fir "$3"; done'


def write_clips(folder: pathlib.Path, count: int) -> None:
    """Stereo clips of one second. Past the first 500 they are links, which saves the disk."""
    folder.mkdir()
    random = np.random.default_rng(1)
    for i in range(count):
        if i < 500:
            soundfile.write(folder / f"{i}.wav", random.random((RATE, 2)) / 2 - 0.25, RATE, "FLOAT")
        else:
            os.link(folder / f"{i % 500}.wav", folder / f"{i}.wav")


def many_files() -> None:
    os.environ.pop("FALTUNG_SERVER", None)  # The start of a private server is part of the time.
    with tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(name)
        taps = folder / "taps.txt"
        np.savetxt(taps, TAPS, "%.9g")
        jobs = [("faltung", 500), ("sox", 500), ("faltung", 2500), ("faltung", 10_000)]
        for count in {count for _, count in jobs}:
            write_clips(folder / str(count), count)
        peaks = {}

        def seconds(tool: str, count: int) -> float:
            source, out = folder / str(count), folder / f"{tool}-{count}"
            shutil.rmtree(out, ignore_errors=True)
            out.mkdir()
            ours: list[Word] = [BIN / "faltung", "convolve", taps, source, "--out-dir", out]
            loop: list[Word] = ["bash", "-c", SOX_LOOP, "loop", source, out, taps]
            elapsed, peaks[tool, count] = time_program(ours if tool == "faltung" else loop)
            if len(os.listdir(out)) != count:
                raise SystemExit(f"{tool} has not written {count} files")
            if count > 500:
                shutil.rmtree(out)
            return elapsed

        times = in_turns(5, *(functools.partial(seconds, *job) for job in jobs))
        for i in range(500):
            ours, theirs = (folder / f"{tool}-500/{i}.wav" for tool in ("faltung", "sox"))
            compare_left_channels(ours, theirs, RATE, len(TAPS) // 2)

    rows: list[list[Word]] = [
        [
            tool,
            count,
            f"{time:.2f}",
            f"{1000 * time / count:.2f}",
            f"{time / count / (times[1] / 500):.2f}",
            peaks[tool, count] >> 20,
        ]
        for (tool, count), time in zip(jobs, times)
    ]
    header = "Tool", "Files", "Wall time s", "ms per file", "Relative to sox", "Peak MiB"
    print_table("Many files of one second through 255 taps", header, rows)
