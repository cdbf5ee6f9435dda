"""What the benchmarks share: running servers and programs, and reading their costs."""

import contextlib
import dataclasses
import json
import os
import pathlib
import statistics
import subprocess
import tempfile
import time
from typing import Any, Callable, Iterator, Sequence

BUILD = pathlib.Path(__file__).resolve().parents[2] / "build"
BIN = BUILD / "bin"

Word = str | int | float | pathlib.Path


def run_json(*command: Word) -> Any:
    return json.loads(subprocess.check_output([str(word) for word in command]))


def probe(*arguments: Word) -> Any:
    return run_json(BUILD / "tests/bench/engine-probe", *arguments)


@dataclasses.dataclass
class Server:
    pid: int
    address: str

    def cpu_seconds(self) -> float:
        """Of all its threads, by the clock that clock_getcpuclockid would give."""
        return time.clock_gettime(~self.pid << 3 | 2)

    def memory_bytes(self, field: str) -> int:
        status = pathlib.Path(f"/proc/{self.pid}/status").read_text()
        return 1024 * int(status.split(f"{field}:")[1].split()[0])

    def client(self, program: str, *arguments: Word) -> list[str]:
        return [str(word) for word in (BIN / program, "--server", self.address, *arguments)]

    def load(self, *flags: Word) -> Any:
        return run_json(*self.client("faltung-load", "--json", *flags))


@contextlib.contextmanager
def running(*command: Word) -> Iterator[Server]:
    """Runs a server that prints its address first."""
    with subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout
            yield Server(process.pid, process.stdout.readline().decode().strip())
        finally:
            process.terminate()


@contextlib.contextmanager
def faltung_server(*more: Word, program: Word = BIN / "faltung-server") -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder:
        flags = "--listen", "127.0.0.1:0", "--log-level", "warning"
        store = [] if "--store" in more else ["--store", f"{folder}/db"]
        with running(program, *flags, *store, *more) as server:
            yield server


def time_program(command: Sequence[Word]) -> tuple[float, int]:
    """Gives the wall time in seconds and the peak memory in bytes."""
    with tempfile.NamedTemporaryFile("r") as report:
        # A child of Python would count Python's own memory towards its peak.
        words = ["/usr/bin/time", "-f", "%M", "-o", report.name, *map(str, command)]
        os.sync()
        start = time.perf_counter()
        subprocess.run(words, check=True, capture_output=True)
        return time.perf_counter() - start, 1024 * int(report.read())


def in_turns(rounds: int, *measures: Callable[[], float]) -> list[float]:
    """Takes each measure once a round, so that drift hits all alike, and gives the medians."""
    results = [[measure() for measure in measures] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*results)]


def require_agreement(difference_db: float | None, limit_db: float, what: str) -> None:
    """None stands for minus infinity, which JSON lacks."""
    if difference_db is not None and not difference_db <= limit_db:
        raise SystemExit(f"{what} differ by {difference_db:.0f} dB")


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[Word]]) -> None:
    print(f"### {title}\n")
    first, *others = ("| " + " | ".join(map(str, row)) + " |" for row in (header, *rows))
    print(first, "|---" * len(header) + "|", *others, sep="\n")
    print(flush=True)
