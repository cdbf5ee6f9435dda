"""Rate changes in process: against scipy's upfirdn and liquid-dsp, and against no rate change."""

import pathlib
import tempfile
import time
from typing import Any

import numpy as np
import scipy.signal

from measure import BUILD, Word, in_turns, print_table, require_agreement, run_json

# The name, up, down, the taps, and the frames of a chunk, which is 10 ms of audio or 2 ms of radio.
CASES = [
    ("I/Q down by 8", 1, 8, 129, 4800),
    ("I/Q down by 50", 1, 50, 1001, 4800),
    ("I/Q down by 50", 1, 50, 20001, 4800),
    ("Stereo by 160/147", 160, 147, 3201, 441),
    ("Stereo up by 4", 4, 1, 257, 480),
]
FRAMES = 200_000


class Job:
    """Each of its measures checks the output, and gives CPU nanoseconds per sample of input."""

    def __init__(self, folder: pathlib.Path, up: int, down: int, tap_count: int, chunk: int):
        rng = np.random.default_rng(1)
        self.up, self.down, self.chunk = up, down, chunk
        self.taps = rng.standard_normal(tap_count, np.float32)
        self.taps[-1] *= up == 1 or down == 1  # liquid_rig.h says why.
        self.signal = rng.standard_normal((FRAMES // chunk * chunk, 2), np.float32)
        self.files = [folder / name for name in ("taps", "in", "out")]
        self.taps.tofile(self.files[0])
        self.signal.tofile(self.files[1])
        stuffed = np.zeros((len(self.signal) * up, 2))
        stuffed[::up] = self.signal
        self.whole = scipy.signal.oaconvolve(stuffed, self.taps.astype(float)[:, None], axes=0)

    def check(self, who: str, output: Any, down: int, limit_db: float) -> None:
        frames = len(self.signal) * self.up // down
        expected = self.whole[::down][:frames]
        error = np.sum((output[:frames] - expected) ** 2) / np.sum(expected**2)
        require_agreement(10 * np.log10(error), limit_db, f"{who} and the convolution in double")

    def probe(self, who: str, down: int, limit_db: float) -> float:
        program = BUILD / "tests/bench/rate-probe"
        cost = float(run_json(program, who, self.up, down, self.chunk, *self.files))
        self.check(who, np.fromfile(self.files[2], np.float32).reshape(-1, 2), down, limit_db)
        return cost

    def faltung(self) -> float:
        return self.probe("faltung", self.down, -120)

    def faltung_keeping_all(self) -> float:
        return self.probe("faltung", 1, -120)

    def liquid(self) -> float:
        return self.probe("liquid", self.down, -100)

    def scipy(self) -> float:
        """The faster of its two ways: two rows of floats, or one of complex numbers."""
        costs = []
        for signal in self.signal.T.copy(), self.signal.view(np.complex64).T:
            start = time.process_time()
            output = scipy.signal.upfirdn(self.taps, signal, self.up, self.down)
            costs.append(1e9 * (time.process_time() - start) / self.signal.size)
            self.check("scipy", output.T.copy().view(np.float32), self.down, -100)
        return min(costs)


def against_peers() -> None:
    rows: list[list[Word]] = []
    for name, up, down, tap_count, chunk in CASES:
        with tempfile.TemporaryDirectory() as folder:
            job = Job(pathlib.Path(folder), up, down, tap_count, chunk)
            measures = [job.faltung, job.scipy, job.liquid] + [job.faltung_keeping_all] * (up == 1)
            ours, *others = in_turns(5, *measures)
        figures = [f"{ns:.2f}" for ns in (ours, *others[:2], ours / min(others[:2]))]
        keeping_all = f"{others[2]:.2f} ({ours / others[2]:.2f})" if up == 1 else ""
        rows.append([name, tap_count, chunk, *figures, keeping_all])
    header = (
        "Work",
        "Taps",
        "Chunk frames",
        "Faltung ns",
        "scipy ns",
        "liquid-dsp ns",
        "Faltung's time / the faster peer's",
        "Without down_factor, ns (with / without)",
    )
    print_table("Changing the rate", header, rows)
