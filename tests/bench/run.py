"""Prints the tables of docs/performance.md. scripts/bench runs this."""

import argparse
import os
import pathlib
from typing import Callable

import baseline
import engine
import many_files
import mixing
import python_package
import rate_change
import scheduling
import served
import service
import set_up
import web
import whole_file

SECTIONS: dict[str, Callable[[], None]] = {
    "served": served.per_chunk,
    "switching": served.switching,
    "scenes": mixing.pairs,
    "scene-kinds": mixing.kinds,
    "turns": engine.turns,
    "engine": engine.cells,
    "odd-chunks": engine.odd_chunks,
    "peaks": engine.peaks,
    "growth": engine.growth,
    "rate": rate_change.against_peers,
    "network": service.whole_server,
    "transport": service.transport,
    "file": whole_file.whole_file,
    "many-files": many_files.many_files,
    "set-up": set_up.loading,
    "python": python_package.against_scipy,
    "real-time": service.real_time,
    "reservations": scheduling.reservations,
    "neighbours": scheduling.beside_neighbours,
    "threads": scheduling.threads,
    "web-sockets": web.sockets,
    "web-file": web.posted_file,
    "memory": service.memory,
    "baseline": baseline.against_baseline,
}


def main() -> None:
    parser = argparse.ArgumentParser("scripts/bench", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"all by default: {' '.join(SECTIONS)}")
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    lines = pathlib.Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(": ")[1] for line in lines if line.startswith("model name")), "?")
    print(f"Measured on {len(os.sched_getaffinity(0))} cores of an {model}.\n")
    for name in names:
        SECTIONS[name]()


if __name__ == "__main__":
    main()
