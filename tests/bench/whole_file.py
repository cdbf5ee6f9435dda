"""faltung apply on ten minutes of audio, against sox and ffmpeg."""

import functools
import os
import pathlib
import subprocess
import tempfile
from typing import Any

import numpy as np
import soundfile
from measure import Word, faltung_server, in_turns, print_table, require_agreement, time_program

RATE = 44100
FRAMES = 600 * RATE
SOX_MAX_TAPS = 150_000


def hall() -> Any:
    """The real hall if it is at hand, or noise of its size. Quiet, because sox clips."""
    folder = os.environ.get("FALTUNG_TEST_DATA")
    if folder:
        taps = soundfile.read(f"{folder}/ir/hall_stereo_44k_s24.wav")[0]
    else:
        taps = np.random.default_rng(1).standard_normal((264685, 2))
    return (taps / np.linalg.norm(taps)).astype("f4")


def compare_left_channels(ours: pathlib.Path, theirs: pathlib.Path, delay: int) -> str:
    start, count = FRAMES // 2, 1 << 20
    expected = soundfile.read(ours, count, start)[0][:, 0]
    actual = soundfile.read(theirs, count, start - delay)[0][:, 0]
    if not actual.any():
        return "silence"  # From Debian 12's sox, for a filter this long.
    # ffmpeg 5's afir has a gain of 2.
    actual *= np.round(np.linalg.norm(expected) / np.linalg.norm(actual), 1)
    difference = 20 * np.log10(np.linalg.norm(actual - expected) / np.linalg.norm(expected))
    require_agreement(difference, -110, f"{ours.name} and {theirs.name}")
    return f"agrees to {difference:.0f} dB"


def race(title: str, taps: Any) -> None:
    with tempfile.TemporaryDirectory() as name, faltung_server() as server:
        folder = pathlib.Path(name)
        source, impulse, text = folder / "in.wav", folder / "hall.wav", folder / "hall.txt"
        noise = np.random.default_rng(2).random((FRAMES, 2), "f4") - 0.5
        soundfile.write(source, noise / 2, RATE, "FLOAT")
        soundfile.write(impulse, taps, RATE, "FLOAT")
        np.savetxt(text, taps[:, 0], "%.9g")
        add = server.client("faltung", "filter", "add", "hall", impulse)
        subprocess.run(add, check=True, capture_output=True)

        out = {tool: folder / f"{tool}.wav" for tool in ("faltung", "sox", "ffmpeg", "cp")}
        sox = ["--buffer 8192", "--buffer 131072", "--multi-threaded --buffer 131072"]
        afir = [f"gtype=none:minp={size}:maxp={size}" for size in (8192, 16384, 32768)]
        ffmpeg: list[Word] = ["ffmpeg", "-i", source, "-i", impulse, "-c:a", "pcm_f32le", "-lavfi"]
        # For each tool, the settings to choose from.
        commands: dict[str, dict[str, list[Word]]] = {
            "faltung": {"": [*server.client("faltung", "apply", "hall", source, out["faltung"])]},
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
        times = in_turns(5, *(functools.partial(seconds, *choice) for choice in best.items()))
        delays = {"sox": (len(taps) - 1) // 2, "ffmpeg": 0}
        outputs = {x: compare_left_channels(out["faltung"], out[x], delays[x]) for x in delays}
        server_peak = server.memory_bytes("VmHWM")

    memory = {tool: str(peak >> 20) for tool, peak in peaks.items()}
    memory["faltung"] += f" (client), {server_peak >> 20} (server)"
    rows: list[list[Word]] = [
        [
            tool,
            f"{time:.2f}",
            f"{times[0] / time:.2f}",
            memory[tool],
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
    race("A whole file", hall())
    race(f"A whole file, with the first {SOX_MAX_TAPS:,} taps", hall()[:SOX_MAX_TAPS])
