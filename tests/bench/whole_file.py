"""faltung convolve on a long and on a short file, against sox and ffmpeg."""

import functools
import os
import pathlib
import tempfile
from typing import Any

import numpy as np
import scipy.signal
import soundfile
from measure import BIN, Word, in_turns, print_table, require_agreement, time_program

RATE = 44100
SOX_MAX_TAPS = 150_000


def hall() -> Any:
    """The real hall if it is at hand, or noise of its size. Quiet, because sox clips."""
    folder = os.environ.get("FALTUNG_TEST_DATA")
    if folder:
        taps = soundfile.read(f"{folder}/ir/hall_stereo_44k_s24.wav")[0]
    else:
        taps = np.random.default_rng(1).standard_normal((264685, 2))
    return (taps / np.linalg.norm(taps)).astype("f4")


def compare_left_channels(ours: pathlib.Path, theirs: pathlib.Path, frames: int, delay: int) -> str:
    start, count = frames // 2, min(frames // 4, 1 << 20)
    expected = soundfile.read(ours, count, start)[0][:, 0]
    actual = soundfile.read(theirs, count, start - delay)[0][:, 0]
    if not actual.any():
        return "silence"  # From Debian 12's sox, for a filter this long.
    # ffmpeg 5's afir has a gain of 2.
    actual *= np.round(np.linalg.norm(expected) / np.linalg.norm(actual), 1)
    difference = 20 * np.log10(np.linalg.norm(actual - expected) / np.linalg.norm(expected))
    require_agreement(difference, -110, f"{ours.name} and {theirs.name}")
    return f"agrees to {difference:.0f} dB"


def race(title: str, taps: Any, seconds_of_input: int, rounds: int) -> None:
    frames = seconds_of_input * RATE
    with tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(name)
        source, impulse, text = folder / "in.wav", folder / "taps.wav", folder / "taps.txt"
        noise = np.random.default_rng(2).random((frames, 2), "f4") - 0.5
        soundfile.write(source, noise / 2, RATE, "FLOAT")
        soundfile.write(impulse, taps, RATE, "FLOAT")
        np.savetxt(text, taps[:, 0], "%.9g")

        out = {tool: folder / f"{tool}.wav" for tool in ("faltung", "sox", "ffmpeg", "cp")}
        sox = ["--buffer 8192", "--buffer 131072", "--multi-threaded --buffer 131072"]
        afir = [f"gtype=none:minp={size}:maxp={size}" for size in (1024, 8192, 16384, 32768)]
        if len(taps) > 8192:
            del afir[0]  # It is far from the best then, and slow to try.
        ffmpeg: list[Word] = ["ffmpeg", "-i", source, "-i", impulse, "-c:a", "pcm_f32le", "-lavfi"]
        # For each tool, the settings to choose from.
        commands: dict[str, dict[str, list[Word]]] = {
            "faltung": {"": [BIN / "faltung", "convolve", impulse, source, out["faltung"]]},
            "sox": {x: ["sox", *x.split(), source, out["sox"], "fir", text] for x in sox},
            "ffmpeg": {x: [*ffmpeg, f"afir={x}", out["ffmpeg"]] for x in afir},
            "cp": {"": ["cp", "--reflink=never", source, out["cp"]]},
        }
        peaks = {}

        def seconds(tool: str, settings: str) -> float:
            out[tool].unlink(missing_ok=True)
            elapsed, peaks[tool] = time_program(commands[tool][settings])
            return elapsed

        best = {
            tool: min(choices, key=lambda x: min(seconds(tool, x), seconds(tool, x)))
            for tool, choices in commands.items()
        }
        times = in_turns(rounds, *(functools.partial(seconds, *choice) for choice in best.items()))
        delays = {"sox": (len(taps) - 1) // 2, "ffmpeg": 0}
        outputs = {
            tool: compare_left_channels(out["faltung"], out[tool], frames, delay)
            for tool, delay in delays.items()
        }

    rows: list[list[Word]] = [
        [
            tool,
            f"{time:.3f}",
            f"{times[0] / time:.2f}",
            peaks[tool] >> 20,
            outputs.get(tool, ""),
            best[tool],
        ]
        for tool, time in zip(best, times)
    ]
    header = (
        "Tool",
        "Wall time s",
        "Faltung's time / this tool's",
        "Peak MiB",
        "Output compared with Faltung's",
        "Best settings",
    )
    print_table(title, header, rows)


def whole_file() -> None:
    os.environ.pop("FALTUNG_SERVER", None)  # The start of a private server is part of the time.
    race("Ten minutes through a hall", hall(), 600, 9)
    race(f"The same with the first {SOX_MAX_TAPS:,} taps", hall()[:SOX_MAX_TAPS], 600, 5)
    lowpass = np.tile(scipy.signal.firwin(255, 0.25)[:, None], 2)
    race("One second through a short filter", lowpass, 1, 25)
